"""JSON files that carry a format version, so that later releases know what they open."""

import json
from pathlib import Path
from typing import ClassVar, Self

from pydantic import BaseModel, ConfigDict, ValidationError

from monorail.errors import InputError
from monorail.system.atomic import write_if_changed


class Record(BaseModel):
    model_config = ConfigDict(frozen=True, defer_build=True)


class VersionedRecord(Record):
    FORMAT_VERSION: ClassVar[int] = 1

    def write(self, path: Path) -> None:
        content = {"format_version": self.FORMAT_VERSION, **self.model_dump(mode="json")}
        write_if_changed(path, (json.dumps(content, indent=2) + "\n").encode())

    @classmethod
    def read(cls, path: Path) -> Self:
        try:
            content = json.loads(path.read_bytes())
            if (version := content["format_version"]) > cls.FORMAT_VERSION:
                raise InputError.at(
                    path,
                    f"has format version {version}, and this release reads up to "
                    f"{cls.FORMAT_VERSION}",
                    "Upgrade monorail",
                )
            return cls.model_validate(content)
        except ValidationError as error:
            first = error.errors()[0]
            problem = f"{'.'.join(map(str, first['loc']))}: {first['msg']}"
        except (OSError, ValueError, KeyError, TypeError) as error:
            problem = str(error)
        raise InputError.at(
            path, f"is missing or damaged ({problem})", "Restore it, or make it again"
        )


def build_validators(base: type[Record] = Record) -> None:
    """Build all records' validators now, so that forked processes need not each build them."""
    for kind in base.__subclasses__():
        kind.model_rebuild()
        build_validators(kind)
