"""Writing results and opening stored objects from Python."""

from __future__ import annotations

from pathlib import Path
from typing import Any

# Importing the families makes their stored types known.
import epiweave._models  # noqa: F401
import ilm_bayes
from epibase import Backtest, Forecast, InputError, Nowcast, NowcastBacktest
from epibase._core import PathLike
from epibase._core import load as load_stored


def write(result: Any, out: PathLike, *, data: Any = None) -> Path:
    """Write a result's tables, `report.html` and `run.json` as the command line would.

    Args:
        result: A forecast, a nowcast, a backtest of either, a fit, a comparison, a calibration or
            a result of the hybrid.
        out: The folder. Files in it that epiweave did not write are never replaced.
        data: The `EpiData` behind the result, whose notes and file digests are then recorded.

    Returns:
        The path of the report.

    Examples:
        >>> import tempfile
        >>> import epiweave as ew
        >>> data = ew.example().focus("Aldmoor")  # simulated
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     report = ew.write(ew.Slow().fit(data).forecast(), folder, data=data)
        ...     print(report.name, report.with_name("forecasts.csv").exists())
        report.html True
    """
    # The pages need Matplotlib, which `load` does not.
    from epiweave._report import comparison as ilm_pages
    from epiweave._report import hybrid as hybrid_pages
    from epiweave._report.folder import OutFolder
    from epiweave._report.forecast import write_backtest, write_forecast
    from epiweave._report.nowcast import write_nowcast, write_nowcast_backtest
    from epiweave._report.reproduction import write_reproduction
    from epiweave._report.run import close_folder, record

    folder = OutFolder(out, ["report.html", "run.json"])
    notes, sources = (data.notes, data.sources) if data is not None else ((), {})
    if isinstance(result, Forecast):
        page = write_forecast(folder, result, notes)
    elif isinstance(result, Backtest):
        page = write_backtest(folder, result, notes)
    elif isinstance(result, Nowcast):
        page = write_nowcast(folder, result, notes)
    elif isinstance(result, NowcastBacktest):
        page = write_nowcast_backtest(folder, result, notes)
    elif isinstance(result, ilm_bayes.Reproduction):
        page = write_reproduction(folder, result, notes)
    elif isinstance(result, hybrid_pages.RESULTS):
        page = hybrid_pages.write_result(folder, result)
    elif isinstance(result, ilm_pages.RESULTS):
        page = ilm_pages.write_result(folder, result)
    else:
        raise InputError(
            f"A {type(result).__name__} has no report. Write its forecast, or keep it with .save()."
        )
    close_folder(folder, page, record("write", {"result": repr(result)}, None, sources))
    return folder.path / "report.html"


def load(path: PathLike) -> Any:
    """Open whatever `.save()` wrote: data, a fitted model, a forecast or a posterior.

    Args:
        path: The file. It holds no pickle, so opening it runs no code.

    Returns:
        The object, of the class that was saved.

    Examples:
        >>> import tempfile
        >>> import epiweave as ew
        >>> fitted = ew.Slow().fit(ew.example().focus("Aldmoor"))  # simulated
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     fitted.save(f"{folder}/slow.epw")
        ...     ew.load(f"{folder}/slow.epw")
        FittedSlow(Aldmoor; data to 2022-01-01)
    """
    return load_stored(path)
