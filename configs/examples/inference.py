import numpy as np
from scipy.optimize import brentq
from scipy.special import ndtri


def trial(rng, n, effect, gamma):
    """The hazard is 0.1 gamma t^(gamma - 1) exp(effect * treated), and follow-up ends at t = 5."""
    treated = rng.random(n) < 0.5
    time = (rng.exponential(size=n) / (0.1 * np.exp(effect * treated))) ** (1 / gamma)
    return {"treated": treated, "time": np.minimum(time, 5), "event": time < 5, "truth": effect}


def exponential(treated, time, event):
    arms = np.array([~treated, treated], float)
    events = arms @ event
    rates = events / (arms @ time)
    return {"estimate": np.log(rates[1] / rates[0]), "se": np.sqrt(np.sum(1 / events))}


def weibull(treated, time, event):
    """At a given shape, time**shape is exponential. So only the shape needs a search."""
    arms, logs = np.array([~treated, treated], float), np.log(time)
    events = arms @ event

    def moment(shape, power):
        return arms @ (time**shape * logs**power) / (arms @ time**shape)

    shape = brentq(lambda s: events @ (1 / s - moment(s, 1)) + logs @ event, 0.05, 20)
    means, fit = moment(shape, 1), exponential(treated, time**shape, event)
    information = events @ (1 / shape**2 + moment(shape, 2) - means**2)
    return fit | {"se": np.sqrt(fit["se"] ** 2 + (means[1] - means[0]) ** 2 / information)}


def cox(treated, time, event):
    at_risk = time >= time[event, None]
    n0, n1 = (at_risk & ~treated).sum(axis=1), (at_risk & treated).sum(axis=1)

    def chances(effect):  # For each event, the chance that it falls on a treated subject.
        return n1 / (n1 + n0 * np.exp(-effect))

    estimate = brentq(lambda effect: np.sum(treated[event] - chances(effect)), -10, 10)
    return {"estimate": estimate, "se": (chances(estimate) @ (1 - chances(estimate))) ** -0.5}


def covered(fit, data, level=0.95):
    return abs(fit["estimate"] - data["truth"]) <= ndtri((1 + level) / 2) * fit["se"]
