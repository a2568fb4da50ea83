"""What the report says and lists about a set of fitted models."""

from estimation.presentation.layout import ListingSpec
from estimation.presentation.view import View, criterion_name, split

_FIT_COLUMNS = "model statistic observed expected c_hat p_value replicates failed"
_COEFFICIENT_COLUMNS = "parameter term estimate interval se inclusion rhat ess"

RANKING_LISTING = ListingSpec(
    "Models", "models", "Ranking", "model weight delta criterion_value parameters log_likelihood status", 90
)
COEFFICIENT_LISTING = ListingSpec("Models", "coefficients", "Coefficients of the top model", _COEFFICIENT_COLUMNS, 90)
CHECK_LISTINGS = (
    ListingSpec(
        "Estimates", "predictions", "Predictions", "row estimate interval density suitability detection status", 60
    ),
    ListingSpec("Diagnostics", "goodness_of_fit", "Goodness of fit", _FIT_COLUMNS, 30),
    ListingSpec(
        "Diagnostics", "sampling", "Sampling", "model chains draws greatest_rhat least_ess divergences status", 30
    ),
)
MODEL_LISTINGS = (RANKING_LISTING, COEFFICIENT_LISTING, *CHECK_LISTINGS)


def selection_sentences(view: View) -> list[str]:
    models = view.rows("models")
    if not models:
        return []
    top = models[0]
    count = len(models) // len(split(models, view.by))
    sentences = []
    if count > 1:
        sentences.append(f"The {count} candidate models were ranked by {criterion_name(top['criterion'])}.")
    if view.analysis.get("selection", {}).get("average"):
        return [*sentences, "Estimates are averaged over the models by their weights."]
    if view.by:
        return [*sentences, "Estimates come from each group's best model."]
    formulas = {name: text for name, text in top.items() if name != "model" and str(text).startswith("~")}
    parts = [f"{name.replace('_', ' ')} {text}" for name, text in formulas.items()]
    mixture = f"a {top['mixture'].replace('_', ' ').replace('poisson', 'Poisson')} mixture, " if top["mixture"] else ""
    return [*sentences, f"Estimates come from the model with {mixture}{'; '.join(parts)}."]
