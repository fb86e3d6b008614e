"""Redraw figures of Böttcher, D'Orsogna and Chou (2021) into docs/images."""

from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from jaxtest import fatality, kernels

CREDIT = "After figure {} of Böttcher, D'Orsogna and Chou (2021)"


def bias_and_variance() -> Figure:
    figure = Figure((9, 3.6), layout="constrained")
    left, right = figure.subplots(1, 2)
    bias = np.linspace(-5, 8, 200)
    for prevalence in (0.1, 0.2, 0.5):
        left.plot(bias, kernels.bias_function(prevalence, bias), label=f"f = {prevalence:.0%}")
        left.axhline(1 / prevalence, color="grey", ls="--", lw=0.7)
        right.plot(bias, kernels.Distribution(1, prevalence, bias=bias).variance())
        right.plot(np.log(1 / prevalence - 1), 0.25, "k.")
    left.set(xlabel="bias b", ylabel="bias function B(f, b)")
    right.set(xlabel="bias b", ylabel="tests times the variance of the share")
    left.legend(frameon=False, loc="center left", bbox_to_anchor=(0, 0.7))
    figure.suptitle(CREDIT.format(1), fontsize=10)
    return figure


def laws_of_the_positives() -> Figure:
    figure = Figure((10, 6.5), layout="constrained")
    varied = {
        "prevalence": (0.02, 0.04, 0.06, 0.08, 0.1),
        "bias": (0.5, 1, 1.5, 2),
        "fnr": (0, 0.05, 0.1, 0.2),
        "fpr": (0, 0.01, 0.05, 0.1, 0.2),
    }
    positives = np.arange(320)
    for axes, (name, values) in zip(figure.subplots(2, 2).flat, varied.items(), strict=True):
        last = 0
        for value in values:
            setting = {"positives": positives, "tests": 1_000, "prevalence": 0.03, "bias": 1.0, name: value}
            binomial = np.exp(kernels.log_likelihood(**setting))
            label = f"{value:g}" if name == "bias" else f"{value:.0%}"
            axes.plot(np.exp(kernels.log_likelihood(**setting, population=10_000)), lw=2.2, label=label)
            axes.plot(np.exp(kernels.log_likelihood(**setting, method="gaussian")), color="lightblue")
            axes.plot(binomial, "k--", lw=0.8)
            last = max(last, positives[binomial > 1e-5].max())
        axes.set(xlim=(0, last), ylim=0, xlabel="positives", ylabel="probability")
        axes.legend(title=name, frameon=False, fontsize=8, loc="upper right")
    figure.suptitle(
        f"{CREDIT.format(2)}. 1,000 tests of 10,000; prevalence 3%, bias 1, no errors unless varied.\n"
        "Colours: without replacement. Dashed: with replacement. Light blue: its Gaussian.",
        fontsize=9,
    )
    return figure


def observed_fatality() -> Figure:
    figure = Figure((6, 3.8), layout="constrained")
    axes = figure.subplots()
    bias = np.linspace(-2, 2, 200)
    percent = 100 * fatality(7, 12_597, 0.1553, lower=0.1231, upper=0.1896, bias=bias)
    axes.plot(bias, percent["observed"], label="observed, with its 95% interval")
    axes.fill_between(bias, percent["observed_lower"], percent["observed_upper"], alpha=0.2, lw=0)
    axes.plot(bias, percent["ifr"], "k--", lw=0.8, label="true")
    axes.set(xlabel="bias b", ylabel="infection fatality ratio (%)", xlim=(-2, 2), ylim=0)
    axes.legend(frameon=False)
    figure.suptitle(
        f"{CREDIT.format(4)}.\nGangelt: 7 deaths in 12,597 people, prevalence 15.53%.", fontsize=9
    )
    return figure


def main() -> None:
    folder = Path(__file__).parents[1] / "images"
    for number, draw in ((1, bias_and_variance), (2, laws_of_the_positives), (4, observed_fatality)):
        draw().savefig(folder / f"figure-{number}.png", dpi=100)


if __name__ == "__main__":
    main()
