"""`report`: the page and figures of a run, a study, or several runs."""

from collections.abc import Sequence
from pathlib import Path

from qssp_opt.reports import style
from qssp_opt.reports.comparison import comparison_page
from qssp_opt.reports.page import write_page
from qssp_opt.reports.run_page import run_page
from qssp_opt.reports.study_page import study_page
from qssp_opt.simulation import study
from qssp_opt.simulation.store import read_run


def figure_folder(path: Path) -> Path:
    return path.with_name("figures" if path.stem == "report" else f"{path.stem}-figures")


def write_report(folders: Sequence[Path], path: Path) -> None:
    with style.styled():
        if len(folders) > 1:
            page = comparison_page([read_run(folder) for folder in folders])
        elif (folders[0] / study.MANIFEST).exists():
            page = study_page(study.read_study(folders[0]))
        else:
            page = run_page(read_run(folders[0]))
        write_page(page, path, figure_folder(path))
