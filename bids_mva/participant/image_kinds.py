"""The participant level from several kinds of image, each on its own grid."""

from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from itertools import chain

from bids_mva.derivatives.image_kinds import with_kinds
from bids_mva.inputs.image_kinds import parse_kinds
from bids_mva.participant import images
from bids_mva.participant.job import Fitted, Job, Request


def prepare(request: Request) -> Job:
    """Without ``--image-kinds``, the job of the one kind that there is."""
    options = request.settings.participant
    if not options.image_kinds:
        return images.prepare(request)
    settings = replace(request.settings, participant=replace(options, image_kinds=()))
    jobs = {}
    for kind in parse_kinds(options.image_kinds):
        if data := tuple(filter(kind.matches, request.data)):
            jobs[kind.name] = images.prepare(
                replace(request, data=data, settings=settings), kind.name
            )
        else:
            request.warnings.append(f"{request.subject.id} has no image of the kind '{kind.name}'.")
    return Job(
        {f"{what} ({name})": own for name, job in jobs.items() for what, own in job.plan.items()},
        (),
        list(dict.fromkeys(path for job in jobs.values() for path in job.sources)),
        {},
        partial(_fit, request, jobs),
        [label for job in jobs.values() for label in job.labels],
    )


def _fit(request: Request, jobs: Mapping[str, Job]) -> Fitted:
    fits = {name: job.fit() for name, job in jobs.items()}
    kinds = {
        name: replace(fit.participant, statistic=jobs[name].model["measure"])
        for name, fit in fits.items()
    }
    carried = dict(
        chain.from_iterable(fit.about.get("CarriedFrom", {}).items() for fit in fits.values())
    )
    assumed = [text for fit in fits.values() for text in fit.about.get("Assumptions", ())]
    about = {
        "TMaps": {},
        "SpatialSidecar": {},
        "KindSidecars": {name: fit.about["SpatialSidecar"] for name, fit in fits.items()},
        **({"CarriedFrom": carried} if carried else {}),
        **({"Assumptions": list(dict.fromkeys(assumed))} if assumed else {}),
    }
    files = chain.from_iterable(fit.files for fit in fits.values())
    return Fitted(with_kinds(kinds, request.entities), files, about)
