"""Cloud cover or transmittance by station and time, from files as the services hand them out."""
