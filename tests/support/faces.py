"""The import-linter contract that keeps each package's modules private to it."""

from importlinter import Contract, ContractCheck, output


def may_import(importer, imported, is_package):
    """A module may be imported from inside its package. A face may be imported from further out.

    That is from inside its own parent, or from anywhere if it is a root folder or lies in one.
    """
    parent = imported.rpartition(".")[0]
    inside = f"{importer}.".startswith(f"{parent}.")
    return inside or (is_package and imported.count(".") <= 2)


class FacesContract(Contract):
    def check(self, graph, verbose):
        refused = [
            (importer, imported)
            for importer in sorted(graph.modules)
            for imported in sorted(graph.find_modules_directly_imported_by(importer))
            if not may_import(importer, imported, bool(graph.find_children(imported)))
        ]
        return ContractCheck(kept=not refused, metadata={"refused": refused})

    def render_broken_contract(self, check):
        for importer, imported in check.metadata["refused"]:
            face = imported.rpartition(".")[0]
            output.print_error(f"{importer} imports {imported}; import from {face} instead")
