"""The designs and results of Wang et al.'s three texts."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass

Errors = tuple[float, float]
"""MAE in cases a day, and MAPE in %."""


@dataclass(frozen=True)
class Paper:
    """One text. Its tables are keyed by the set of predictors.

    Attributes:
        preset: Its name in `Hybrid.faithful`.
        title: For the report.
        lengths: Days of training in each window, from 2020-04-04.
        last_day: The end of its data.
        means: The errors over all windows.
        windows: The errors of each window, where they are printed.
        featured: The training length of the window that is shown in a figure.
        influence: Relative influence in % in that window, where it is printed.
        leading: Its most influential predictor.
    """

    preset: str
    title: str
    lengths: range
    last_day: str
    means: Mapping[str, Errors]
    windows: Mapping[str, tuple[Errors, ...]]
    featured: Mapping[str, int]
    influence: Mapping[str, Mapping[str, float]]
    leading: Mapping[str, str]


# fmt: off
PRE_VACCINATION = Paper(
    "pre-vaccination",
    "Wang et al. 2022, before vaccination",
    range(105, 225, 7),
    "2020-12-19",
    means={"policy": (24179.79, 26.63), "mobility": (26188.58, 36.22), "both": (20408.11, 25.67)},
    windows={
        "policy": (
            (36616.64, 70.07), (27423.54, 58.03), (17786.35, 39.88), (2059.83, 4.92),
            (6063.13, 15.61), (5714.62, 13.85), (2451.9, 6.47), (2540.38, 6.45),
            (11753.02, 26.39), (9150.12, 17.76), (4268.39, 8.53), (19195.41, 24.87),
            (25871.46, 25.3), (41907.22, 33.51), (35601.46, 23.23), (59973.39, 37.7),
            (56162.49, 30.63), (70696.84, 36.14),
        ),
    },
    featured={"policy": 126, "mobility": 224, "both": 126},
    influence={
        "policy": {
            "C4": 31.05, "H2": 16.73, "H8": 15.22, "C1": 7.93, "H6": 6.02, "C2": 5.07, "C7": 4.55,
            "C5": 4.06, "C3": 3.47, "C6": 3.29, "H3": 2.44, "H1": 0.16, "C8": 0.0,
        },
        "mobility": {"M3": 29.63, "M5": 16.84, "M2": 16.09, "M4": 15.0, "M1": 12.8, "M6": 9.65},
        "both": {
            "H2": 38.37, "H6": 19.57, "M4": 19.22, "H3": 5.09, "M5": 4.4, "M3": 4.32, "M1": 3.61,
            "M2": 3.56, "M6": 1.86,
        },
    },
    leading={"policy": "C4", "mobility": "M3", "both": "H2"},
)

PREPRINT = Paper(
    "preprint",
    "Wang et al., with vaccination: the preprint",
    range(231, 330, 7),
    "2021-04-05",
    means={"policy": (42734.33, 34.41), "mobility": (42792.45, 45.23), "both": (26918.29, 21.09)},
    windows={
        "policy": (
            (24101.06, 12.3), (72201.66, 35.26), (29735.1, 14.74), (13849.13, 6.87),
            (18213.25, 9.07), (31941.01, 16.99), (74313.63, 47.23), (130636.28, 96.95),
            (137085.86, 127.97), (45983.78, 54.07), (24090.06, 30.78), (6445.16, 9.28),
            (9929.69, 16.41), (19625.81, 33.54), (2863.52, 4.69),
        ),
        "mobility": (
            (31222.59, 15.37), (16711.32, 8.3), (19706.27, 9.46), (23758.06, 10.78),
            (32816.8, 14.59), (28850.16, 13.18), (19492.14, 9.31), (80407.18, 57.72),
            (70157.43, 65.24), (56215.69, 66.92), (76138.89, 100.58), (58948.11, 89.23),
            (49706.0, 83.34), (51335.51, 88.74), (26420.61, 45.72),
        ),
        "both": (
            (48502.27, 24.14), (7754.5, 4.02), (20422.0, 10.05), (15729.41, 7.34),
            (23390.42, 10.42), (26667.52, 13.35), (23146.67, 12.74), (102063.51, 72.98),
            (66216.15, 59.7), (10496.34, 12.54), (19361.91, 24.3), (7959.37, 10.41),
            (3907.5, 5.66), (16726.62, 28.64), (11430.18, 20.06),
        ),
    },
    featured={"policy": 329, "mobility": 238, "both": 238},
    influence={
        "policy": {
            "C4": 27.6, "C2": 15.95, "H2": 13.44, "C1": 6.6, "H6": 6.23, "H8": 5.18, "C6": 5.15,
            "H7": 4.57, "C3": 4.56, "H3": 4.48, "C5": 3.26, "C7": 2.2, "H1": 0.77, "C8": 0.0,
        },
        "mobility": {"M3": 32.28, "M5": 18.13, "M4": 15.91, "M2": 14.16, "M1": 12.04, "M6": 7.48},
        "both": {
            "H2": 30.92, "H6": 22.57, "H3": 11.7, "M5": 8.69, "M3": 8.01, "M4": 7.58, "M1": 4.84,
            "M2": 3.39, "M6": 2.3, "H7": 0.0,
        },
    },
    leading={"policy": "C4", "mobility": "M3", "both": "H2"},
)

PUBLISHED = Paper(
    "published",
    "Wang et al. 2022, with vaccination",
    range(231, 330, 7),
    "2021-04-05",
    means={"policy": (24145.99, 20.15), "mobility": (30197.89, 26.85), "both": (21200.27, 14.88)},
    windows={
        "policy": (
            (16775.81, 8.81), (39121.16, 18.92), (11119.65, 5.2), (15666.32, 7.14),
            (16553.15, 7.83), (38330.93, 17.2), (27784.7, 17.4), (53712.31, 39.54),
            (56065.08, 51.07), (16798.04, 20.42), (22630.6, 29.27), (9951.52, 14.81),
            (11630.11, 19.5), (8359.75, 14.23), (17690.73, 30.86),
        ),
        "mobility": (
            (7558.98, 3.86), (7940.1, 3.88), (12486.68, 5.76), (27702.48, 12.06),
            (40843.63, 18.27), (53833.27, 25.63), (46699.11, 23.69), (43941.16, 31.98),
            (46847.77, 43.36), (34895.04, 41.16), (47018.83, 60.68), (33929.37, 49.92),
            (22392.9, 36.78), (17216.88, 29.28), (9662.19, 16.47),
        ),
        "both": (
            (37903.75, 19.25), (21292.99, 10.34), (13201.03, 6.34), (17616.34, 7.91),
            (23160.27, 10.29), (29354.85, 13.26), (27895.73, 13.2), (59095.39, 41.29),
            (41337.25, 35.89), (8784.27, 9.91), (14463.29, 18.01), (6976.28, 9.4),
            (3279.74, 4.99), (5595.17, 9.21), (8047.69, 13.95),
        ),
    },
    featured={"policy": 245, "mobility": 231, "both": 315},
    influence={},
    leading={"policy": "C4", "mobility": "M3", "both": "H2"},
)
# fmt: on
