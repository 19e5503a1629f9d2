"""A report leads with the answer, explains itself, and describes what was really fitted."""

import re
from dataclasses import replace

import pytest
from helpers import EXAMPLES, ROOT

import natality
from natality.analyses.result import Estimate, Groups, Resampling
from natality.report import references
from natality.report.methods import paragraph
from natality.report.page import describe


def methods(result, **options):
    run = result.provenance
    return paragraph(result, replace(run, options=run.options | options))


def test_every_result_opens_with_a_sentence_and_names_no_unknown_paper(results):
    oldest = map(natality.load_result, (ROOT / "tests" / "release").glob("format_1/*.json"))
    for result in [*results.values(), *oldest]:
        page, written = describe(result), methods(result)
        assert re.fullmatch(r"[A-Z].*\d.*\.", page.sentence)
        assert " ".join(result.summary().split()).startswith(page.sentence)
        titles = [each.title for each in [*page.sections, *page.charts]]
        ours = [page.sentence, written, *titles, *page.facts, *page.checks, *map(str, page.answer)]
        assert not re.search(r"[Tt]he paper|Eq\.|\bNone\b|\bnan\b", " ".join(ours))
        assert bool(written) == (result.kind != "check")
        assert not written or f"natality {result.provenance.versions['natality']}," in written
        cited = set(re.findall(r"[A-Z][a-z]+ (?:et al\. )?\(?(?:19|20)\d\d\)", written))
        assert len(cited) >= len(references.cited_in(written))
        for citation in cited:
            assert any(citation.split()[0] in work.authors for work in references.cited_in(written))


@pytest.mark.parametrize(
    ("name", "sentence"),
    [
        ("corrected", "every 4.55 years (95% CI 4.23 to 4.84), allowing for births that were"),
        ("intervals_posterior", "every 4.37 years (95% credible interval 4.20 to 4.66)."),
        ("vitals", "The population grows by 1.9% a year (95% CI +0.5% to +2.6%)."),
        ("matrix", "shrinks by 0.83% each year"),
        ("season", "seasonal (p < 0.0001), with a peak around 26 January."),
        ("study", "14.8% too short"),
    ],
)
def test_the_sentence_gives_the_leading_figure(results, name, sentence):
    assert sentence in describe(results[name]).sentence


def test_limits_that_span_no_growth_are_called_inconclusive(results):
    unsure = replace(results["vitals"], lambda_=Estimate(0.99, 0.01, 0.97, 1.01))
    assert "shrinks by 1.0% a year (95% CI -3.0% to +1.0%), so the data cannot tell" in (
        describe(unsure).sentence
    )


@pytest.mark.parametrize(
    ("name", "said", "unsaid"),
    [
        ("intervals", ["logistic regression", "of 24 candidates", "50 draws"], "Laplace"),
        ("intervals_refitted", ["for female and year", "Laplace", "20 refits to females"], "AIC"),
        ("intervals_posterior", ["No-U-Turn", "credible limits"], "maximum likelihood"),
        ("missed_births", ["hidden Markov", "constant over years"], "uncorrected"),
        ("corrected", ["differed between years", "widened", "uncorrected", "p = 0.92"], "credible"),
        ("months", ["given month", "bias-corrected", "spline(age, 3)", "litters"], "unseen"),
        ("vitals", ["Couet", "at age 8", "survival of 0.93", "400 draws"], "Cormack"),
        ("projection", ["9,000 in 1999", "30 projections", "CV 0.15"], "logistic"),
        ("groups", ["each variant", "for 3c", "set at 10,500", "no confidence limits"], "3a"),
        ("risks", ["uniform from 0 to 0.15", "process error", "low and a high", "Wade"], "U-Turn"),
        ("assessment", ["20,000 proposals", "shape, fixed at 2.39"], "Wade"),
        ("curves", ["Brass", "Poisson", "parametric bootstrap"], "Gamma"),
        ("season", ["5 months", "stalked assumed to be unbiased"], "limits"),
    ],
)
def test_the_methods_are_those_of_the_fit(results, name, said, unsaid):
    written = methods(results[name])
    assert [phrase for phrase in said if phrase not in written] == []
    assert unsaid not in written


@pytest.mark.parametrize(
    ("options", "said"),
    [
        ({"gaps": "fill"}, "not seen were counted as years without a birth"),
        ({"gaps": "strict", "min_interval": 3}, "less than 3 years after a known birth"),
        ({"min_interval": 1}, "births. At any unseen year"),
        ({"from_year": 2001, "max_age": 40}, "before 2001 were ignored. Records of females older"),
        ({"where": "pod == 'J'"}, "Only records with pod == 'J'"),
    ],
)
def test_the_methods_follow_the_options(results, options, said):
    assert said in methods(results["intervals"], **options)
    assert said not in methods(results["intervals"])


def test_the_methods_follow_the_limits_and_the_covariates(results):
    fit = results["intervals"]
    assert "No limits were computed" in methods(replace(fit, bootstrap=None))
    assert "(7 failed" in methods(replace(fit, bootstrap=Resampling("parametric", 100, 7)))
    assert "delta method" in methods(replace(results["vitals"], bootstrap=None))
    richer = replace(fit, formula="birth ~ yspb + parity + age")
    assert "for age = 9. The logit of the hazard was averaged over the observed parity." in methods(
        richer, at={"age": 9}
    )


def test_a_group_shown_alone_claims_no_option_that_it_does_not_know(results):
    written = paragraph(replace(results["intervals"], provenance=None), None)
    assert "logistic regression" in written and "unseen" not in written


def test_a_notebook_gets_the_report_without_restyling_the_notebook(results):
    html = results["census"]._repr_html_()
    assert html.count("data:image/png") == 1 and references.MOREIRA.full in html
    assert references.GAGE.full not in html and "<html" not in html
    (style,) = re.findall(r"<style>\n(.*?)</style>", html, re.S)
    assert all(rule.startswith(".natality") for rule in style.splitlines())


def test_a_batch_opens_with_the_range_of_its_groups(results):
    def batch(*names):
        return Groups(groups=[replace(results[name], group={"site": name}) for name in names])

    assert describe(batch("intervals", "corrected")).sentence == (
        "Among 2 groups, the expected interval (years) ranges from 4.43 (intervals) to 4.55 "
        "(corrected), with a median of 4.49."
    )
    assert describe(batch("vitals", "vitals")).sentence == (
        "In each of 2 groups, the yearly survival of adults is 0.965."
    )


def printed(result):
    return " ".join(result.summary().split())


@pytest.mark.parametrize(
    ("command", "said"),
    [
        ("intervals simulated_sightings.csv", "long layout: each row is a record of one female in"),
        ("curves simulated_births_by_age.csv", "in the long layout: each row is an age class."),
        (
            "assess simulated_uncertain.toml",
            "invented_catch_range.csv: The table is read in the wide layout: several series",
        ),
        ("assess simulated_uncertain.toml", "as role = header: year = year, catch 1 = "),
    ],
)
def test_a_note_is_explained_for_its_own_analysis_in_text_and_json(run, command, said):
    name, file = command.split()
    arguments = (name, EXAMPLES / file, "--check")
    assert said in " ".join(run(*arguments).out.split())
    assert said in " ".join(run(*arguments, "--json").json["assumptions"])


def test_the_notes_of_a_fit_are_in_plain_words():
    census = natality.compare_censuses(natality.read_table(EXAMPLES / "simulated_census.csv"))
    said = "compared by period, transect, replicate, with interactions of up to 2"
    assert said in census._repr_html_()


def test_a_saved_result_shows_the_notes_that_it_saved(results):
    assert "Layout: long." in printed(results["intervals"])


def test_a_negative_effective_sample_size_is_not_shown_as_a_count(results):
    old = replace(results["intervals_posterior"], warnings=[])
    assert old.diagnostics.effective_sample_size < 0
    assert not re.search("1,?635", printed(old))
    assert "too few to give an effective sample size" in printed(old)


def test_only_a_posteriors_limits_are_called_credible(results):
    sampled = replace(results["months"], diagnostics=results["intervals_posterior"].diagnostics)
    credible = {line.label: "credible" in line.remark for line in describe(sampled).answer}
    assert credible["Expected interval"] and credible["Median interval"] and credible["Young"]
    assert not credible["Litter size"] and not credible["Age at first birth"]


def test_a_missing_figure_has_no_unit_and_rounding_is_not_growth(results):
    matrix = replace(results["matrix"], lambda_=1 + 2e-16, generation_time=None)
    assert "stays the same size each year" in printed(matrix)
    assert "Generation time - Damping" in printed(matrix)


def test_many_logistic_projections_keep_their_names_and_their_paths(results):
    logistic = replace(
        results["projection"], variant="logistic", calf_mortality=None, parameters={"shape": 2.39}
    )
    assert "shape z was 2.39" in methods(logistic) and "from age 1" not in printed(logistic)
    batch = Groups(groups=[replace(logistic, group={"status": f"stock{n}"}) for n in range(13)])
    assert printed(batch).count("stock12") == 2
    assert "trajectories_1" in [chart.name for chart in describe(batch).charts]


def test_a_blank_year_of_recovery_says_why(results):
    low = replace(results["projection"], recovery_year=None)
    assert "Year of recovery not by 2030" in printed(low)
    assert "Year of recovery none needed" in printed(replace(low, recovery_level=0.01))


def test_a_study_of_vitals_says_what_was_simulated(results):
    study = results["study"]
    study = replace(study, scenarios=[replace(study.scenarios[0], estimator="vitals")])
    written = methods(study, fit="vitals result", survival=0.9)
    assert "Couet" in written and "but with an adult survival of 0.9" in written
