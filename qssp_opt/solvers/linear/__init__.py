"""`solve_model`: pricing and cuts for any linear model that a user makes of ours."""
