# What the rules figure and page need to know. Their wildcard `figure` is a picture's file name.
from nvmwf.study.plan.pictures import BIAS_PICTURE
from nvmwf.study.report.closing import caption


def picture(wildcards):
    return STUDY.pictures[wildcards.figure]


def of_picture(name):
    """Give an attribute of the job's `study.pictures.Picture`."""
    return lambda wildcards: getattr(picture(wildcards), name)


def drawn_from(wildcards):
    """Return the files that the picture is drawn from."""
    return [RESULTS / path for path in picture(wildcards).inputs]


def later_page(wildcards):
    """Return the one page that the job draws, as a list."""
    later = enumerate(picture(wildcards).pages[1:], start=2)
    pages = {f"page {number}": page for number, page in later}
    return [planned(pages, f"page {wildcards.page}")]


def page_caption(wildcards):
    return caption(picture(wildcards), int(wildcards.get("page", 1)))


def pictures(stems):
    """Return every file of the pictures with these names."""
    files = expand(rules.figure.output, figure=stems)
    for stem in stems:
        later = range(2, len(STUDY.pictures[stem].pages) + 1)
        files += expand(rules.page.output, figure=stem, page=later)
    return files


def pictures_of(name):
    """Return every file of the pictures of one figure or fit, with the bias of any downscaling."""
    stems = [stem for stem, shown in STUDY.pictures.items() if shown.figure == name]
    return pictures(stems + [BIAS_PICTURE] * (name in STUDY.downscaled))
