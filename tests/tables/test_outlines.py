"""A boundary for a grid and a region for an average are the same polygon."""

import numpy as np
import pandas as pd
import pytest

import cokrige
from cokrige.errors import InputError

geopandas = pytest.importorskip("geopandas")
shapely = pytest.importorskip("shapely")


def fitted(low, high, **options):
    values = np.random.default_rng(0).uniform([*low, 0], [*high, 1], (20, 3))
    table = pd.DataFrame(values, columns=["x", "y", "v"])
    model = cokrige.LCM("v", [cokrige.Exponential(1.0, 50.0)], nugget=0.1)
    return cokrige.fit(model, cokrige.Observations(table, ["x", "y"], **options))


def ring(west, east):
    return shapely.Polygon([(west, -17), (east, -17), (east, -16), (west, -16)])


def in_degrees(*shapes):
    return geopandas.GeoSeries(shapes, crs=4326)


ISLANDS = {
    "one ring": lambda: in_degrees(ring(179, -179)),
    "projected": lambda: in_degrees(ring(179, -179)).to_crs(3460),
    "two parts": lambda: in_degrees(shapely.MultiPolygon([ring(179, 180), ring(-180, -179)])),
    "two rows": lambda: in_degrees(ring(-180, -179), None, ring(179, 180)),
    "past 180": lambda: in_degrees(ring(179, 181)),
}


@pytest.mark.parametrize("form", ISLANDS)
def test_a_boundary_across_the_date_line(form):
    fit = fitted([179, -17], [181, -16], lonlat=True)
    grid = fit.grid(cell=0.25, within=ISLANDS[form]())
    assert len(grid) == 32 and np.ptp(grid["x"]) == 1.75
    assert (np.abs(grid["x"] % 360 - 180) < 1).all()


def test_a_boundary_across_the_date_line_for_a_projected_fit():
    west, south, east, north = ISLANDS["projected"]().total_bounds
    fit = fitted([west, south], [east, north], crs="EPSG:3460")
    grid = fit.grid(cell=5000, within=ISLANDS["one ring"]())
    assert len(grid) * 5000**2 == pytest.approx(ISLANDS["projected"]().area.item(), rel=0.03)


def test_a_boundary_across_greenwich_from_0_to_360():
    fit = fitted([-1, -17], [1, -16], lonlat=True)
    grid = fit.grid(cell=0.25, within=in_degrees(ring(359, 1)))
    assert len(fit.predict(grid).dropna()) == 32


AWKWARD = {
    "overlapping parts": ("MULTIPOLYGON (((0 0,6 0,6 4,0 4,0 0)),((2 0,8 0,8 4,2 4,2 0)))", 32),
    "bow tie": ("POLYGON ((0 0,8 4,8 0,0 4,0 0))", 16),
    "spike": ("POLYGON ((0 0,8 0,8 4,90 4,8 4,0 4,0 0))", 32),
    "collection": (
        "GEOMETRYCOLLECTION (POLYGON ((0 0,8 0,8 4,0 4,0 0)),LINESTRING (0 0,90 9))",
        32,
    ),
    "heights": ("POLYGON Z ((0 0 1,8 0 1,8 4 1,0 4 1,0 0 1))", 32),
}


@pytest.mark.parametrize("crs", [None, "+proj=tmerc +x_0=100"])
@pytest.mark.parametrize("form", AWKWARD)
def test_a_grid_covers_what_an_average_does(form, crs):
    text, area = AWKWARD[form]
    fit = fitted([0, 0], [8, 4], crs="+proj=tmerc")
    shapes = geopandas.GeoSeries.from_wkt([text], crs="+proj=tmerc").to_crs(crs or "+proj=tmerc")
    grid = fit.grid(cell=0.25, within=shapes)
    assert len(grid) / 16 == area and fit.grid(20, within=shapes)["x"].max() < 8.01
    mean = fit.predict(shapes)["v_mean"].item()
    assert mean == pytest.approx(fit.predict(grid)["v_mean"].mean(), abs=1e-3)


def test_a_boundary_with_no_area():
    with pytest.raises(InputError, match="no area"):
        fitted([0, 0], [8, 4]).grid(5, within=shapely.Polygon([(0, 0), (1, 1), (2, 2)]))


def test_bare_points_are_sites():
    fit = fitted([18e4, 33e4], [18.01e4, 33.01e4], crs="EPSG:28992")
    sites = fit.data.sites[:3] + 5
    points = geopandas.GeoSeries(shapely.points(sites), index=list("abc"), crs=28992)
    for form in (points, points.to_crs(4326), points.array, points.to_numpy(), list(points)):
        np.testing.assert_allclose(fit.predict(form), fit.predict(sites), atol=1e-3)
    assert list(fit.predict(points).index) == list("abc")
