"""What a system's plan comes to: the whole, each member, each group and each campaign."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import reduce
from operator import add
from typing import Any, NamedTuple

import numpy as np

from jaxinspect.execution import Progress, Study, Tally
from jaxinspect.histories import Assessment
from jaxinspect.model import Policies, System
from jaxinspect.scoring import (
    BY_PERIOD,
    MEASURES,
    UNSEEN,
    Evaluation,
    Figures,
    evaluation_of,
    given_none_before,
    labels,
    shown_figure,
)
from jaxinspect.studies import breaks_of
from jaxinspect.support import Summary, figure, floored, headed, risk_text
from jaxinspect.systems._campaigns import Campaigns, campaigns_of
from jaxinspect.systems._members import Structure
from jaxinspect.systems._request import SystemRequest
from jaxinspect.systems._score import Scored, lives_for, scored

_MOST_SHOWN = 24


@dataclass(frozen=True)
class SystemFigures(Figures):
    """Sums over the members, but `life` is their mean and the probability is the system's.

    `campaigns` counts the times at which any is inspected. Their price is in `inspection_cost`,
    and the groups' is in `failure_cost`.
    """

    campaigns: float


class GroupRisk(NamedTuple):
    """The expected number of a group's failures, and its standard error."""

    failures: float
    stderr: float


@dataclass(frozen=True, kw_only=True)
class SystemEvaluation(Evaluation):
    """A system fails when any group does or, with no groups, any member.

    `members` has each one's own figures, without campaigns and groups. `risk_shares` has the share
    of the system's failures in which each is among the failed, so with groups they sum past 1.
    """

    mean: SystemFigures
    stderr: SystemFigures
    members: Mapping[str, Evaluation] = field(repr=False)
    groups: Mapping[str, GroupRisk] = field(repr=False)
    risk_shares: Mapping[str, float] = field(repr=False)
    campaigns: Campaigns = field(repr=False)
    already_failed: float = field(repr=False)
    _cost: Tally = field(repr=False, compare=False)
    _firsts: Tally = field(repr=False, compare=False)

    def to_dict(self) -> dict[str, Any]:
        members = {
            name: {"mean": each.to_dict()["mean"], "stderr": dict(each.stderr)}
            | {"failure_probability_upper": each.failure_probability_upper}
            | {
                "worst_annual_failure_probability": floored(
                    max(each.annual_failure_probability or [0])
                )
            }
            | {"risk_share": self.risk_shares[name]}
            for name, each in self.members.items()
        }
        groups = {name: each._asdict() for name, each in self.groups.items()}
        rest = {"already_failed": self.already_failed, "campaigns": self.campaigns.to_list()}
        return super().to_dict() | {"members": members, "groups": groups} | rest

    def _summary(self) -> Summary:
        whole = super()._summary()
        rows = [row for row in whole.rows if not row[0].startswith("time in service")]
        rows.append(("campaigns", shown_figure(self, "campaigns")))
        rows += [
            (
                f"failures of {name}",
                risk_text(*each, None if each.failures else self.failure_probability_upper),
            )
            for name, each in self.groups.items()
        ][:_MOST_SHOWN]
        return whole._replace(rows=rows)


def evaluated(
    request: SystemRequest,
    structure: Structure,
    policies: Policies,
    progress: Progress | None = None,
) -> Study[SystemEvaluation]:
    capped = bool(request.caps) or any(kind.caps for kind in structure.kinds)
    lives, edges = lives_for(structure, request.lives, capped), request.edges(structure)
    found = yield from scored(structure, policies, lives, request.seed, edges, progress)
    return _evaluation(structure.system, found, edges)


def _evaluation(system: System, found: Scored, edges: np.ndarray) -> SystemEvaluation:
    own, model = found.members, system.model
    total = reduce(add, own.values())
    rows = {name: total[index] for index, name in enumerate(MEASURES)}
    for key, extra in (
        ("failure_cost", found.group_cost),
        ("inspection_cost", found.campaign_cost),
    ):
        rows |= {name: rows[name] + extra for name in (key, "cost", "avoidable_cost")}
    firsts = found.first_failures
    risk = rows["failure_probability"] = Tally(firsts.sums.sum(0), firsts.counts)
    rows["life"] *= 1 / len(own)
    # Where no failure of the system was seen, its members' unseen ones may hide some.
    unseen = total[UNSEEN] * float(risk.mean <= 0 or not system.groups)
    parts = [*rows.values(), risk, unseen, given_none_before(firsts)]
    tally = Tally(np.vstack([each.sums for each in parts]), total.counts)
    whole, count = evaluation_of(model, tally, edges), found.campaign_count
    members = {
        name: evaluation_of(system.members[name], each[: BY_PERIOD.start + len(edges) - 1], edges)
        for name, each in own.items()
    }
    shares = {name: found.involved.get(name, 0.0) for name in own}
    if not system.groups:
        chances = {name: each.mean.failure_probability for name, each in members.items()}
        shares = {name: each / (sum(chances.values()) or 1) for name, each in chances.items()}
    figures: dict[str, Any] = {
        "mean": SystemFigures(**whole.mean, campaigns=float(count.mean)),
        "stderr": SystemFigures(**whole.stderr, campaigns=float(count.stderr)),
    }
    groups = zip(
        system.groups, found.groups.mean.tolist(), found.groups.stderr.tolist(), strict=True
    )
    return SystemEvaluation(
        **vars(whole) | figures,
        members=members,
        groups={group.name: GroupRisk(*rest) for group, *rest in groups},
        risk_shares=shares,
        campaigns=campaigns_of(system, found),
        already_failed=max(float(firsts[0].mean), 0.0),
        _cost=rows["cost"],
        _firsts=firsts,
    )


def with_breaks(
    found: SystemEvaluation,
    structure: Structure,
    policies: Policies,
    pasts: Mapping[str, Assessment],
) -> SystemEvaluation:
    """With the rules that each member's policy breaks; the system's have the members' names."""
    cases = {(structure.rows[name], policy): name for name, policy in policies.items()}
    known = {
        (row, policy): breaks_of(structure.kinds[row].model, policy, pasts.get(name))
        for (row, policy), name in cases.items()
    }
    own = {name: known[structure.rows[name], policy] for name, policy in policies.items()}
    members = {name: replace(each, breaks=own[name]) for name, each in found.members.items()}
    named = (each._replace(text=f"{name}: {each.text}") for name in own for each in own[name])
    return replace(found, members=members, breaks=tuple(named))


def member_table(result: SystemEvaluation, most: int = _MOST_SHOWN) -> Summary:
    """Those that carry the most risk come first."""
    names = sorted(result.members, key=lambda name: -result.risk_shares[name])
    looks = labels(result.units, result)["large_inspections"]
    rows = [
        (
            name,
            f"{result.risk_shares[name]:.0%}",
            shown_figure(own, "failure_probability"),
            *(figure(own.mean[key]) for key in ("large_inspections", "repairs", "avoidable_cost")),
        )
        for name in names[:most]
        for own in [result.members[name]]
    ]
    header = "member", "in the system's failures", "failure probability", looks, "repairs made"
    more = [f"{len(names) - most:,} more are in the JSON."] * (len(names) > most)
    return Summary("Members", (), (*header, headed("own cost", result.units.money)), rows, more)
