"""What `optimize` returns for a system."""

from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cache
from typing import Any

from jaxinspect.execution import complete
from jaxinspect.histories import rule_remarks
from jaxinspect.model import Policies, Policy, System, policies_document
from jaxinspect.rules import Rulebook, instructions
from jaxinspect.scoring import period_noun, period_text
from jaxinspect.search import upper_bound
from jaxinspect.support import Displayed, Summary, figure, roughly, summary_of, with_unit
from jaxinspect.systems._assess import SystemAssessment, member_cautions
from jaxinspect.systems._baselines import BASELINES, Baseline, baselines
from jaxinspect.systems._campaigns import Campaigns
from jaxinspect.systems._evaluation import SystemEvaluation, member_table
from jaxinspect.systems._members import Structure
from jaxinspect.systems._request import SystemRequest

_MOST_RULES, _MOST_NAMES = 12, 12


@dataclass(frozen=True, eq=False)
class SystemPlan(Displayed):
    """A `policy` for each member, by name, and the `evaluation` of the whole on fresh lives.

    `converged` says that the search's last round gained next to nothing.
    """

    system: System = field(repr=False)
    policy: Policies
    evaluation: SystemEvaluation
    converged: bool
    samples: int
    assessment: SystemAssessment | None = field(repr=False)
    options: SystemRequest = field(repr=False)
    _structure: Structure = field(repr=False)
    _baselines: dict[str, Baseline] = field(default_factory=dict, repr=False)

    @property
    def campaigns(self) -> Campaigns:
        return self.evaluation.campaigns

    @property
    def baselines(self) -> Mapping[str, Baseline]:
        """What `find_baselines` gives."""
        return self.find_baselines()

    def find_baselines(self) -> Mapping[str, Baseline]:
        """Search for two simpler plans, once, and score them on this plan's lives.

        "calendar" inspects every member on the model's calendar, with the best thresholds. In
        "alone" each member is planned by itself and pays for its own campaigns. It prices its
        failure at its own loss, or with its groups' added, whichever serves the system better.
        """
        if not self._baselines:
            self._baselines.update(
                complete(baselines(self.options, self._structure, self.evaluation))
            )
        return self._baselines

    def to_dict(self, baselines: bool = True) -> dict[str, Any]:
        """What ``jaxinspect optimize --json`` prints. With `baselines` it finds them."""
        others, caps = self.find_baselines() if baselines else self._baselines, self.options.caps
        return {
            "policy": policies_document(self.policy),
            **self.evaluation.to_dict(),
            "converged": self.converged,
            "samples": self.samples,
            "seed": int(self.options.seed),
            "max_failure_probability": caps.lifetime,
            "max_annual_failure_probability": caps.annual,
            **({"assessment": self.assessment.to_dict()} if self.assessment else {}),
            "savings": {
                name: {
                    "mean": each.saving,
                    "stderr": each.saving_stderr,
                    "searched": True,
                    "meets_caps": each.meets_caps,
                }
                | {"failure_probability": each.evaluation.mean.failure_probability}
                for name, each in others.items()
            },
        }

    def _summary(self) -> Summary:
        lines, rules = [str(self.campaigns), ""], member_rules(self)
        if self.assessment and (cautions := member_cautions(self.assessment)):
            lines = [*cautions, "", *lines]
        for names, book in rules[:_MOST_RULES]:
            more = f" and {len(names) - _MOST_NAMES:,} more" * (len(names) > _MOST_NAMES)
            said = instructions(book.model, book.policy, book.initial_state)
            said = [*said, *member_remarks(self, names[0])]
            lines += [
                f"{', '.join(names[:_MOST_NAMES])}{more}",
                *(f"  {line}" for line in said),
                "",
            ]
        if len(rules) > _MOST_RULES:
            lines += [
                f"{len(rules) - _MOST_RULES:,} more rules are in the plan file and on the page.",
                "",
            ]
        lines += [member_table(self.evaluation).text(), ""]
        if self.assessment is not None:
            now = self.assessment.when(self.assessment.time)
            lines += [f"Costs and risk count from now, {now}, given the history."]
        figures, money = summary_of(self.evaluation), self.system.model.units.money
        savings = [
            f"Saving over {BASELINES[name]}: "
            f"{with_unit(roughly(each.saving), money)}"
            + (". That plan breaks a cap." if not each.meets_caps else ".")
            for name, each in self._baselines.items()
        ] or [
            "For its savings over simpler plans, call find_baselines(). That takes more searches."
        ]
        notes = [*figures.notes, *cap_statements(self), *savings, search_statement(self)]
        title = f"Plan for {self.system.model.name or 'the system'}"
        return Summary(
            title, [*"\n".join(lines).split("\n"), f"{figures.title}:"], (), figures.rows, notes
        )

    def _repr_html_(self) -> str:
        figures = summary_of(self.evaluation)._replace(notes=self._summary().notes)
        return "".join(
            each.html()
            for each in (summary_of(self.campaigns), figures, member_table(self.evaluation))
        )


def member_remarks(plan: SystemPlan, name: str) -> list[str]:
    return rule_remarks(plan.assessment.members[name] if plan.assessment else None)


def member_rules(plan: SystemPlan) -> list[tuple[list[str], Rulebook]]:
    """Members whose rules read alike are told together."""
    alike, books = defaultdict(list), {}
    kinds, rows = plan._structure.kinds, plan._structure.rows

    @cache
    def told(row: int, policy: Policy) -> tuple[str, ...]:
        arguments = kinds[row].model, policy, kinds[row].state
        # Members with other minimum walls apply the same words in another way.
        books[said := (*instructions(*arguments), repr(policy.walls))] = Rulebook(*arguments)
        return said

    for name, policy in plan.policy.items():
        alike[told(rows[name], policy)].append(name)
    return [(names, books[said]) for said, names in alike.items()]


def cap_statements(plan: SystemPlan) -> list[str]:
    caps, found, model, said = plan.options.caps, plan.evaluation, plan.system.model, []
    if caps.lifetime is not None:
        said.append(
            f"The system's cap of {figure(caps.lifetime, 6)} is met: its failure probability's "
            f"upper 95% bound is {figure(upper_bound(found), 5)}."
        )
    if caps.annual is not None and (annual := found._annual) is not None:
        said.append(
            f"The system's cap of {figure(caps.annual, 6)} a {period_noun(model, annual.edges)} is "
            f"met: the highest upper 95% bound is {figure(annual.upper[annual.worst])}, from "
            f"{period_text(model, annual.edges, annual.worst)}."
        )
    loads = {
        name: kind.caps.load(found.members[name])
        for kind in plan._structure.kinds
        for name in kind.names
        if kind.caps
    }
    if loads:
        nearest = max(loads, key=loads.__getitem__)
        said.append(
            f"The members' own caps are met. The nearest is that of {nearest}, whose upper 95% "
            f"bound is {loads[nearest]:.0%} of it."
        )
    return said


def cheaper_baseline(plan: SystemPlan) -> str | None:
    for name, each in plan._baselines.items():
        if (
            each.meets_caps
            and each.saving < -3 * each.saving_stderr - 2e-3 * plan.evaluation.mean.avoidable_cost
        ):
            return BASELINES[name]
    return None


def search_statement(plan: SystemPlan) -> str:
    if cheaper := cheaper_baseline(plan):
        return f"Not the best: {cheaper} is cheaper. Give the search more samples."
    if plan.converged:
        return "Converged: other dates and rules had stopped gaining."
    return "Not converged. The figures hold for this plan, but more samples may find a cheaper one."
