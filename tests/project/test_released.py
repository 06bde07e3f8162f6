"""Readers hold copies of the released notebooks and manual, so what those import must stay."""

import importlib

import pytest

import cokrige

RELEASED = {
    "cokrige": """LCM Anisotropy Bisquare BivariateMatern CokrigeWarning Conditional CrossValidation
        Exponential Fit FunctionInteraction Gaussian GaussianInteraction InputError Matern
        MaternInteraction MatrixInteraction Mesh Model Observations ParsimoniousMatern Pointwise
        Spherical WhiteNoise bayes compare datasets fit extend load plots read_table select simulate
        spectral_check variogram write_table""",
    "cokrige.bayes": "DIC Posterior sample",
    "cokrige.chapters": "Chapter output_folder plain run_chapter",
    "cokrige.chapters.markdown": "rounded",
    "cokrige.chapters.sliders": "sliders",
    "cokrige.chapters.weather": """LABELS SYMBOLS UNITS VARIABLES at_table1 draw_map in_symbols
        lag_axes ledger_id mesh model paint table1""",
    "cokrige.datasets": "colorado table weather weather_mesh",
    "cokrige.extend": """Correlation Guess IsotropicKernel Positive RadialInteraction Real Term
        Variance parameter register structure""",
    "cokrige.fitting": "fit_quietly",
    "cokrige.isotropy": "check_anisotropy",
    "cokrige.selection": "Comparison select",
    "cokrige.errors": "InputError choose",
    "cokrige.plots": "calibration cross_covariances data maps variograms",
    "cokrige.resources": "data_folder",
    "cokrige.tables": "check_writable",
    "cokrige.tables.points": "parse_crs",
}


@pytest.mark.parametrize("path", RELEASED)
def test_a_released_import_works(path):
    module = importlib.import_module(path)
    assert [name for name in RELEASED[path].split() if not hasattr(module, name)] == []


def test_a_star_import_gives_the_released_names():
    assert set(RELEASED["cokrige"].split()) <= set(cokrige.__all__) <= set(dir(cokrige))
