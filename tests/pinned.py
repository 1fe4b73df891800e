"""Reference values for the tests. tests/test_verification.py derives each one without leishsim."""

# r0, and the humans' and the dogs' parts of r0_cycle.
R0 = {
    "seir-low": (0.607254, 0.048707, 0.320050),
    "seir-high": (30.059408, 547.95677, 355.61124),
    "village": (2.125521, 2.739784, 1.778056),
}
R0_BY_THE_PRINTED_FORMULA = {"seir-low": 0.8492, "seir-high": 5.9744}

# fmt: off
# States are in the order Sh Eh Ih Rh Vc Sc Ec Ic Tc Sm Im.
ENDEMIC = {
    "seir-high": [0.2451284, 18.75956, 6.699844, 194.2955, 0.06022786, 0.05601191, 7.348397,
                  2.721628, 89.81374, 288112.3, 6887.657],
    "village": [48.95618, 14.60130, 5.214751, 151.2278, 11.91430, 11.08030, 5.665247, 2.098240,
                69.24191, 1448.157, 26.84273],
}
# At month 120. The mean, the sd and the share that faded out are those of 200,000 exact runs.
VILLAGE_ODE = [87.99064, 16.45490, 5.87152, 109.68294, 29.31947, 24.07142, 7.60435, 2.79592,
               36.20885, 1458.15318, 16.84682]
# fmt: on
VILLAGE_MEAN = [166.85, 5.670, 2.022, 45.46, 41.36, 37.67, 2.631, 0.975, 17.37, 1466.98, 7.460]
VILLAGE_SD = [70.3, 7.78, 3.00, 60.6, 14.3, 14.3, 3.83, 1.62, 22.6, 52.3, 10.8]
VILLAGE_FADE_OUT = 0.6135
# At scales 1 and 4, in per cent of the ODE's highest Im: the largest bias of the mean, and one
# run's root-mean-square distance.
VILLAGE_BIAS, VILLAGE_DISTANCE = [56, 21], [44, 28]
VILLAGE_SLOWEST_EIGENVALUE = -0.0059
VILLAGE_EXTINCTION = {"Eh": 0.957382, "Ih": 0.953972, "Ec": 0.910095, "Ic": 0.9056, "Im": 0.236749}

# rho, alpha_c, r0, and the height and month of the dogs' peak and of the humans' peak.
CONTROL_STUDY = [
    (0.1, 0.1, 30.0594, (73.15, 4.14), (179.12, 4.19)),
    (0.5, 0.1, 27.4271, (72.72, 4.70), (176.24, 4.48)),
    (0.8, 0.1, 26.5107, (72.61, 5.15), (174.61, 4.67)),
    (0.1, 0.5, 25.7623, (43.16, 6.95), (176.37, 4.30)),
    (0.1, 0.8, 24.9963, (38.27, 11.05), (174.95, 4.37)),
]

ARAGUAINA_R0 = {2015: 0.022080, 2016: 0.024448, 2017: 0.024187, 2018: 0.016207, 2019: 0.016799}
ARAGUAINA_R0_BY_ITS_TABLES = 0.00816
# Per cent infected: in 2019, of that year's dogs and of 2015's; and at the peak with no first case.
ARAGUAINA_DOGS = (0.45, 0.486, 0.0038)
# alpha_2 and beta_2.
RECONSTRUCTED = {"andradina": (27.638, 3.1988), "pichanal": (29.134, 8.4578)}

# The models of tests/fixtures/models.
BORN_RESISTANT_ENDEMIC = [81.557, 66.466, 281.977, 570]
VACCINATED_AT_BIRTH_ENDEMIC = [110, 35.455, 354.545, 500]
PKDL_R0 = 5.088
CHILDREN_R0 = (0.5, 5.40, 5.31)  # once all are adults, with nobody infected, and at the start
CHILDREN_EXTINCTION = 0.1844
MIGRATION_R0, MIGRATION_EXTINCTION = 3.033, 0.318
TWO_SEXES_CASES = 10_584

ROBERTSON = [2.0833401e-8, 8.3333608e-14, 1]
