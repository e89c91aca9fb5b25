"""Size with "rank" or "categories" on each kind of outcome, and what "rank" costs in the paper's scenarios."""

from paper_tables import FAMILIES

from callbacktest import CallbackELRTest
from callbacktest.datasets import make_callback_data

from common import LEVEL, header, options, rate, replicate, row
from outcomes import OUTCOMES, draw, intercepts, with_wild_value

RESPONSE_RATE = 0.7


def size(rng, name, alpha):
    """An unordered outcome has no wild values."""
    X, y, _ = draw(rng, name, alpha)
    test = CallbackELRTest(OUTCOMES[name].safe, OUTCOMES[name].safe)
    return [test.fit(each, y).pvalue_ for each in ([X] if name == "Unordered" else [X, with_wild_value(rng, X)])]


def power(rng, family):
    _, common, shifted, q_basis = FAMILIES[family]
    X, y = make_callback_data(1000, outcomes=[shifted, common], random_state=rng)
    return [CallbackELRTest(*bases).fit(X, y).pvalue_ for bases in (("log", q_basis), ("rank", "rank"))]


if __name__ == "__main__":
    settings = options(__doc__, 1500)
    header("Outcome", "Basis", "True null rejected, %", "With one wild value, %")
    for stream, (name, outcome) in enumerate(OUTCOMES.items()):
        pvalues = replicate(size, settings, stream, name, intercepts(outcome, RESPONSE_RATE))
        row(name, f'`"{outcome.safe}"`', *[*(rate(each <= LEVEL) for each in pvalues.T), ""][:2])
    settings.repetitions //= 2
    header("Power against", "Right bases, %", '`"rank"`, %')
    for stream, (family, (other, *_)) in enumerate(FAMILIES.items(), len(OUTCOMES)):
        row(
            f"{other} against {family}", *(rate(each <= LEVEL) for each in replicate(power, settings, stream, family).T)
        )
