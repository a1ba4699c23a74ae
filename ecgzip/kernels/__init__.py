"""The compiled code. Its sources lie all over the package, and are built into a few extension modules in this folder.

A module has a fixed cost to compile and to import, so building/bundles.py joins the sources that BUNDLES lists. Here,
an import of such a source is answered from its bundle, in the widest build that the processor runs. All builds come
from one source and round alike, so they give the same results.
"""

import json
import sys
from collections.abc import Sequence
from importlib import import_module
from importlib.machinery import ModuleSpec, PathFinder
from types import ModuleType

# Each name is spelt from below `ecgzip`, and PACKAGE:A,B stands for two. A source may import from the others of its
# bundle, but not through a module outside it; tests/test_layout.py checks that.
_SOURCES = {
    "base": "system:native,fields,processor payloads.binary_coder:coder,beat_runs",
    "samples": "model:interleaving,measures.loops formats:sample_bytes payloads.predictive:mixing",
    "side": "payloads:predictive.side_information,packed.loops,repeats algorithms.lossless:derived_leads",
    "lockstep": "payloads.lanes:lockstep",
    "lanes": "payloads.lanes:fields,model,plan,beats,strands,tables,templates,parameters,part codec:table_decoder",
    "lossless": "payloads.lanes:passes,writing algorithms.qrs:loops "
    "algorithms.lossless:alphabet,candidates,copies,fit,mean_beats,profiles,regression,scales,table_choice",
    "predictive": "payloads.predictive:running_template,token_tables,residuals",
    "beat": "payloads.beat:band_layout,band_contexts,wavelet,bands,templates",
    "beat_search": "algorithms.beat:loops,polishing.tube,guard.heights,prediction.reweighting",
    "beat_fields": "payloads.beat:corrections,scores",
    "beat_choices": "algorithms.beat:sequences,guard.mending",
    "polylines": "payloads.vertices:polyline,entropy,fixed payloads.spline:bases,chain",
    "papers": "algorithms.papers:cone,peak,sapa,turning_point,lookahead.cost_matrix,spline.knot_removal "
    "algorithms.baselines:aztec,sequential,rmpp,tomek",
    "tables": "formats:csv.scanner,csv.times.loops,embedded.lzw model:steps.loops codec:bandpass.loops",
}
BUNDLES = {
    bundle: [
        f"ecgzip.{package}.{name}"
        for package, names in (group.split(":") for group in groups.split())
        for name in names.split(",")
    ]
    for bundle, groups in _SOURCES.items()
}
# The bundles that are built again for wider instructions, each into a folder of that name.
WIDER = {
    "avx2": ["samples", "lockstep", "lanes", "lossless", "predictive", "beat", "beat_search"],
    "avx512": ["lockstep"],
}

_BUNDLE_OF = {module: bundle for bundle, modules in BUNDLES.items() for module in modules}


class _Importer:
    def find_spec(self, name: str, path: Sequence[str] | None, _: object = None) -> ModuleSpec | None:
        if name in _BUNDLE_OF:
            return ModuleSpec(name, self)  # type: ignore[arg-type]
        package, _, bundle = name.rpartition(".")
        if package != __name__ or not any(bundle in bundles for bundles in WIDER.values()):
            return None
        widest_first = import_module("ecgzip.system.processor").instruction_sets()[::-1]
        folders = [f"{__path__[0]}/{wide}" for wide in widest_first if bundle in WIDER[wide]]
        return PathFinder.find_spec(name, folders)

    def create_module(self, _: ModuleSpec) -> None:
        return None

    def exec_module(self, module: ModuleType) -> None:
        bundle = import_module(f"{__name__}.{_BUNDLE_OF[module.__name__]}")
        module.__file__, compiled = bundle.__file__, vars(bundle)
        for name, bundled in json.loads(bundle.NAMES)[module.__name__].items():
            if bundled in compiled:  # the others exist only in C
                setattr(module, name, compiled[bundled])


def serve_imports() -> None:
    sys.meta_path.insert(0, _Importer())
