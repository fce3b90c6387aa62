"""The utility's own files on the hub: its register, archives, watched folders and outage logs.

An import is a row of the database and a job in the background. Each step is stored with the work
that it stands for, so a hub that was stopped or killed goes on where it was.
"""

from typing import TYPE_CHECKING

from faultcause.pipeline.core import lazy_face

if TYPE_CHECKING:
    from faultcause.serving.hub.imports.confirming import (
        confirm_labels as confirm_labels,
        reject_labels as reject_labels,
    )
    from faultcause.serving.hub.imports.importer import Importer as Importer
    from faultcause.serving.hub.imports.jobs import (
        ImportOptions as ImportOptions,
        SentFile as SentFile,
        count_troubles as count_troubles,
        get_import as get_import,
        import_folder as import_folder,
        import_sent as import_sent,
        list_imports as list_imports,
        remove_import as remove_import,
        run_again as run_again,
        stop_import as stop_import,
    )
    from faultcause.serving.hub.imports.lists import (
        LISTS as LISTS,
        ListName as ListName,
        count_listed as count_listed,
        list_as_csv as list_as_csv,
        listed as listed,
    )
    from faultcause.serving.hub.imports.outages import history_file as history_file
    from faultcause.serving.hub.imports.tables import (
        ImportKind as ImportKind,
        ImportRow as ImportRow,
        ImportState as ImportState,
    )
    from faultcause.serving.hub.imports.words import (
        meanings as meanings,
        set_cause_words as set_cause_words,
    )
else:
    __getattr__ = lazy_face(__name__)
