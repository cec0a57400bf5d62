"""Checkpoints: a zip of a JSON manifest, ONNX and safetensors. Nothing in one is ever unpickled."""

import io
import json
import zipfile
import zlib
from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

from ftis.errors import InputError, Origin
from ftis.interface.files import MAX_FILE_BYTES, PathLike, read_bytes, write_atomically
from ftis.methods.options import checkpoint_file

FORMAT, FORMAT_VERSION, MANIFEST = "ftis-checkpoint", 4, "manifest.json"
NETWORKS, WEIGHTS, OPTIMISER = "networks.onnx", "weights.safetensors", "optimiser.safetensors"
# Version 3 adds the same parts for scenarios. A checkpoint without them is still written as version 2.
SCENARIO_NETWORKS, SCENARIO_WEIGHTS, SCENARIO_OPTIMISER = (
    f"scenario-{part}" for part in (NETWORKS, WEIGHTS, OPTIMISER)
)
# Version 4 adds the network of excursions, whose weights are bare little-endian singles.
EXCURSION_WEIGHTS, EXCURSION_OPTIMISER = "excursion-weights.bin", f"excursion-{OPTIMISER}"
_PARTS = (
    MANIFEST,
    NETWORKS,
    WEIGHTS,
    OPTIMISER,
    SCENARIO_NETWORKS,
    SCENARIO_WEIGHTS,
    SCENARIO_OPTIMISER,
    EXCURSION_WEIGHTS,
    EXCURSION_OPTIMISER,
)


def shipped(folder: str) -> Path:
    """The wheel holds `checkpoints` and `training` inside the package; a checkout holds them beside it."""
    package = Path(__file__).parents[1]
    return package / folder if (package / folder).is_dir() else package.parent / folder


def checkpoint_path(path: PathLike | None) -> Path:
    return checkpoint_file(shipped("checkpoints") if path is None else path)


class Checkpoint(NamedTuple):
    manifest: dict[str, Any]
    parts: Mapping[str, bytes]
    origin: Origin | None = None

    @property
    def is_first_version(self) -> bool:
        """Such networks see fewer features, give no correction or costs, and know only static trees and crews."""
        return self.manifest.get("format_version") == 1

    def part(self, name: str) -> bytes:
        if name not in self.parts:
            raise self.damaged(f"it lacks {name}")
        return self.parts[name]

    def damaged(self, cause: object) -> InputError:
        return InputError(f"the checkpoint is damaged: {str(cause).partition(chr(10))[0][:200]}", self.origin)


def read_checkpoint(path: PathLike | None) -> Checkpoint:
    file = checkpoint_path(path)
    content, origin = read_bytes(file), Origin(str(file))
    try:
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            members = [item for item in archive.infolist() if item.filename in _PARTS]
            if sum(item.file_size for item in members) > MAX_FILE_BYTES:
                raise ValueError("it unpacks to more than the limit")
            parts = {item.filename: archive.read(item) for item in members}
        manifest = json.loads(parts.pop(MANIFEST, b"{}"))
    except (zipfile.BadZipFile, zlib.error, ValueError, RuntimeError, EOFError, OSError) as error:
        raise InputError(f"this is not a checkpoint of ftis, or it is damaged: {error}", origin) from None
    if not isinstance(manifest, dict) or manifest.get("format") != FORMAT:
        raise InputError("this is not a checkpoint of ftis", origin)
    if (version := manifest.get("format_version")) not in range(1, FORMAT_VERSION + 1):
        raise InputError(f"the checkpoint has format version {version}, which needs a newer ftis", origin)
    return Checkpoint(manifest, parts, origin)


def write_checkpoint(path: PathLike, checkpoint: Checkpoint) -> None:
    version = 4 if EXCURSION_WEIGHTS in checkpoint.parts else 3 if SCENARIO_WEIGHTS in checkpoint.parts else 2
    manifest = json.dumps({"format": FORMAT, "format_version": version} | checkpoint.manifest, indent=1)
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w") as archive:
        for name, content in {MANIFEST: manifest.encode(), **checkpoint.parts}.items():
            archive.writestr(zipfile.ZipInfo(name), content, zipfile.ZIP_DEFLATED)
    write_atomically(path, buffer.getvalue())


def record_evaluation(path: PathLike | None, evaluation: dict[str, Any]) -> None:
    checkpoint = read_checkpoint(path)
    write_checkpoint(
        checkpoint_path(path), checkpoint._replace(manifest=checkpoint.manifest | {"evaluation": evaluation})
    )
