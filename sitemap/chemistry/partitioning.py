"""The partitioning equations of EPA 2012, as pure functions of arrays.

Solids are in µg/g dry weight, water in µg/L, and partition coefficients in L/kg.
"""

import numpy as np

from sitemap.common import Bools, Floats

FREUNDLICH_EXPONENT = 0.6
LEAST_PRC_LOSS = 0.10
LONE_PRC_REACH = 1.0  # log Kow
# (intercept, slope) against log Kow: Equations 2-10 to 2-12.
POLYMERS = {"pe": (-0.59, 1.05), "pdms": (0.07, 0.83), "pom": (-0.60, 1.01)}


def log_koc(log_kow: Floats) -> Floats:
    """log Koc = 0.00028 + 0.983 log Kow (Table 2-2, note b)."""
    return 0.00028 + 0.983 * log_kow


def log_kbc(log_kow: Floats) -> Floats:
    """log KBC = 3.41 + 0.54 log Kow, for planar compounds (Equation 2-4)."""
    return 3.41 + 0.54 * log_kow


def log_kdoc(log_kow: Floats) -> Floats:
    """log KDOC = −0.88 + 0.99 log Kow (Equation 2-8)."""
    return -0.88 + 0.99 * log_kow


def log_kpolymer(log_kow: Floats, polymer: str) -> Floats:
    intercept, slope = POLYMERS[polymer]
    return intercept + slope * log_kow


def freely_dissolved_fraction(log_kow: Floats, doc_mg_l: Floats) -> Floats:
    """1 / (1 + DOC × KDOC), with DOC in kg/L (Equation 2-7)."""
    return 1 / (1 + doc_mg_l * 1e-6 * 10 ** log_kdoc(log_kow))


def two_carbon(
    bulk: Floats, foc: Floats, fbc: Floats, log_kow: Floats, stated_log_kbc: Floats | None = None
) -> Floats:
    """Cfree from Cp = (fOC − fBC) Koc Cfree + fBC KBC Cfree^0.6, in µg/kg (Equation 2-3)."""
    solid = np.maximum(bulk * 1000, 1e-30)
    linear = (foc - fbc) * 10 ** log_koc(log_kow)
    sorbed = fbc * 10 ** (log_kbc(log_kow) if stated_log_kbc is None else stated_log_kbc)
    # Newton's method on ln Cfree: the equation is convex there, with a slope of 0.6 to 1.
    cfree = solid / (linear + sorbed)
    for _ in range(12):
        first, second = linear * cfree, sorbed * cfree**FREUNDLICH_EXPONENT
        if np.allclose(first + second, solid, rtol=1e-14, atol=0):
            break
        slope = (first + FREUNDLICH_EXPONENT * second) / (first + second)
        cfree = cfree * (solid / (first + second)) ** (1 / slope)
    return np.where(bulk == 0, 0 * cfree, cfree)


def equilibrium_fraction(prc_log_kow: Floats, prc_loss: Floats, log_kow: Floats) -> Floats:
    """How near each target came to equilibrium, for samplers (rows) with reference compounds.

    Exchange is first order, so a loss f gives ke·t = −ln(1 − f). log(ke·t) is fitted as a line in
    log Kow through the compounds that lost at least 10 % (EPA 2012 §2.4.2); the line may not rise.
    A sampler with no such compound gets NaN.
    """
    usable = prc_loss >= LEAST_PRC_LOSS - 1e-12
    rate = np.log10(-np.log1p(-np.clip(np.where(usable, prc_loss, 0.5), 0, 0.999)))
    with np.errstate(invalid="ignore"):
        weight = usable / usable.sum(axis=1, keepdims=True)
    centre = (weight * prc_log_kow).sum(axis=1, keepdims=True)
    level = (weight * rate).sum(axis=1, keepdims=True)
    spread = (weight * (prc_log_kow - centre) ** 2).sum(axis=1, keepdims=True)
    slope = (weight * (prc_log_kow - centre) * rate).sum(axis=1, keepdims=True) / (spread + 1e-12)
    return -np.expm1(-(10 ** (level + np.minimum(slope, 0) * (log_kow - centre))))


def unshown_equilibrium(
    prc_log_kow: Floats, prc_loss: Floats, log_kow: Floats
) -> tuple[Bools, Bools]:
    """The targets that are far from equilibrium, and those that may be, whatever the line says.

    A reference compound that lost under 10 % adjusts nothing, but shows that targets as heavy are
    as slow. The line is in doubt beyond its heaviest compound if it misses such a one, and well
    beyond it if it rests on that compound alone.
    """
    usable = prc_loss >= LEAST_PRC_LOSS - 1e-12
    stalled = ~usable & ~np.isnan(prc_loss)
    lightest_stalled = np.where(stalled, prc_log_kow, np.inf).min(axis=1, keepdims=True)
    heaviest = np.where(usable, prc_log_kow, -np.inf).max(axis=1, keepdims=True)
    expected = equilibrium_fraction(prc_log_kow, prc_loss, prc_log_kow)
    missed = (stalled & (expected >= LEAST_PRC_LOSS)).any(axis=1, keepdims=True)
    alone = usable.sum(axis=1, keepdims=True) == 1
    beyond = (missed & (log_kow > heaviest)) | (alone & (log_kow > heaviest + LONE_PRC_REACH))
    return log_kow >= lightest_stalled, beyond
