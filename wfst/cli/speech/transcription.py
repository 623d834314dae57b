"""`wfst speech transcribe`."""

from typing import Annotated, Any

import typer

from wfst import speech
from wfst.cli.io import read_model
from wfst.cli.options import Beam, Encoding
from wfst.cli.output import as_json
from wfst.cli.speech import flags
from wfst.cli.speech.flags import TranscriptFormat
from wfst.cli.speech.hotwords import HotwordLists
from wfst.cli.speech.models import load_model
from wfst.cli.speech.utterances import Printing, ResultFolder, UtteranceLoop, as_dicts
from wfst.core.errors import warn
from wfst.formats.manifest import locate_file, manifest_lines
from wfst.tasks.speech.audio import FRAMES_PER_SECOND
from wfst.tasks.speech.decoder import decoding_graph_of


def transcribe(
    context: typer.Context,
    model: flags.Model,
    files: Annotated[
        list[str] | None,
        typer.Argument(metavar="FILE...", help="Audio; or .npy, .npz, .ark, .scp."),
    ] = None,
    manifest: Annotated[
        str | None, typer.Option(metavar="FILE", help="Take the files from path<TAB>words lines.")
    ] = None,
    lm: flags.Lm = None,
    words: flags.WordList = None,
    hotwords: Annotated[
        list[str] | None,
        typer.Option(
            metavar="WORDS|FILE", help="CTC: words and phrases to favour, between commas or lines."
        ),
    ] = None,
    decoder: Annotated[
        str | None,
        typer.Option(metavar="FILE", help="From speech decoder, for a Hugging Face model."),
    ] = None,
    beam: Beam = None,
    max_active: flags.MaxActive = None,
    lm_weight: flags.LmWeight = None,
    word_bonus: flags.WordBonus = None,
    unknown_cost: flags.UnknownCost = None,
    hotword_bonus: flags.HotwordBonus = None,
    max_mismatch: flags.MaxMismatch = None,
    blank: flags.Blank = None,
    lexicon: flags.CtcLexicon = None,
    acoustic_scale: Annotated[
        float | None, typer.Option(min=0, help="Multiply the scores by this.")
    ] = None,
    word_penalty: Annotated[float | None, typer.Option(help="A cost for each word.")] = None,
    lattice_beam: Annotated[
        float | None, typer.Option(min=0, help="The beam of the lattice; by default 8.")
    ] = None,
    nbest: Annotated[
        int | None,
        typer.Option(min=1, metavar="N", help="The N best transcripts, with their costs."),
    ] = None,
    rescore: Annotated[
        str | None, typer.Option(metavar="FILE", help="A larger language model, for the lattice.")
    ] = None,
    lattices: Annotated[
        str | None, typer.Option(metavar="FOLDER", help="Write each lattice there, as NAME.slf.")
    ] = None,
    language: flags.Language = None,
    device: flags.Device = None,
    window: flags.Window = None,
    frame_rate: flags.FrameRate = None,
    style: flags.Format = TranscriptFormat.TEXT,
    output_folder: flags.OutputFolder = None,
    bare_names: flags.BareNames = False,
    encoding: Encoding = None,
) -> None:
    """Print each recording's name, a tab and its words. MODEL may also be any machine."""
    if not files and manifest is None:
        raise typer.BadParameter("give files to transcribe, or --manifest")
    if style not in (TranscriptFormat.TEXT, TranscriptFormat.JSON) and (rescore or nbest):
        raise typer.BadParameter("--rescore and --nbest give no times; use --format text or json")
    printing = Printing(style, output_folder, bare_names)
    printing.check_room_for(len(files or ()))
    needs_times = style != TranscriptFormat.TEXT or lattices is not None
    if frame_rate not in (None, FRAMES_PER_SECOND) and not needs_times:
        warn("--frame-rate is not used without --lattices or a --format that has times")
        context.params["frame_rate"] = None
    favoured = HotwordLists(hotwords or [], encoding)
    loaded = load_model(context.params)
    loop = UtteranceLoop(loaded, printing, encoding)
    rescorer = None if rescore is None else read_model([rescore], encoding)
    if rescorer is not None and decoding_graph_of(loaded.decoder) is None:
        raise typer.BadParameter("--rescore needs a MODEL from speech train or speech graph")
    lattice_folder = None if lattices is None else ResultFolder(lattices, ".slf", "lattice")

    def answer(name: str, scores: Any) -> str:
        options = {"hotwords": favoured.of(name)} if hotwords else {}
        found = loaded.decoder.decode(scores, **options)
        if found.rejected:
            warn("rejected: the speech is outside the grammar")
        if lattice_folder is not None and not found.rejected:
            path = lattice_folder.path_for(name)
            speech.write_slf(found.lattice(), path, frame_rate=loaded.frame_rate)
        if style not in (TranscriptFormat.TEXT, TranscriptFormat.JSON):
            return loop.timed_text(loop.timed(found.segments), name, scores)
        ranked = [(found.words, found.cost)]
        if (nbest or rescorer) and not found.rejected:
            ranked = found.nbest(nbest or 1, rescore=rescorer)
        if style == TranscriptFormat.TEXT:
            return _text_line(name, ranked, has_costs=bool(nbest) and not found.rejected)
        best, cost = ranked[0]
        more: dict[str, Any] = {}
        if loaded.is_ctc:
            more |= {"text": found.text, "rejected": found.rejected}
        if best == found.words:  # Only the first pass's words have times.
            more["words"] = as_dicts(loop.timed(found.segments))
        if nbest:
            more["nbest"] = [{"output": w, "cost": c} for w, c in ranked if not found.rejected]
        return as_json(input=name, output=best, cost=cost, complete=found.complete, **more) + "\n"

    for path in files or ():
        loop.run(path, path, answer)
    if manifest is not None:
        entries = list(manifest_lines(manifest, encoding))
        printing.check_room_for(len(files or ()) + len(entries))
        for _, name, _ in entries:
            loop.run(name, locate_file(name, manifest), answer)
    if favoured.names_no_input and not loop.failed:
        warn("in --hotwords, a tab follows a recording's name, but no input has any of those names")
    loop.finish()


def _text_line(name: str, ranked: list[tuple[list[Any], float]], has_costs: bool) -> str:
    fields = [name]
    for transcript, cost in ranked:
        fields.append(" ".join(map(str, transcript)))
        if has_costs:
            fields.append(f"{cost:.4f}")
    return "\t".join(fields) + "\n"
