"""The cause model, the theft rules and the parameter set that holds both."""

from typing import TYPE_CHECKING

from faultcause.pipeline.core import lazy_face

if TYPE_CHECKING:
    from faultcause.models.archive import MAX_BYTES as MAX_BYTES
    from faultcause.models.cause import (
        CAUSES as CAUSES,
        FAMILIES as FAMILIES,
        OTHER as OTHER,
        UNKNOWN as UNKNOWN,
        Cause as Cause,
        Clue as Clue,
        alarm_clue as alarm_clue,
        by_family as by_family,
        family_of as family_of,
    )
    from faultcause.models.classifier import (
        CauseFacts as CauseFacts,
        ModelAnswer as ModelAnswer,
        ask_model as ask_model,
        classify as classify,
        name_cause as name_cause,
    )
    from faultcause.models.context import (
        match_fires as match_fires,
        match_strokes as match_strokes,
        read_fires as read_fires,
        read_strokes as read_strokes,
    )
    from faultcause.models.parameter_set import (
        BUNDLED_PATH as BUNDLED_PATH,
        SUFFIX as SUFFIX,
        InputRange as InputRange,
        ParameterSet as ParameterSet,
        Prediction as Prediction,
        ProbabilityCalibration as ProbabilityCalibration,
        SelfTest as SelfTest,
        bundled_parameter_set as bundled_parameter_set,
        input_ranges as input_ranges,
        load_parameter_set as load_parameter_set,
        parse_parameter_set as parse_parameter_set,
        range_excess as range_excess,
        softmax as softmax,
    )
    from faultcause.models.priors import (
        Exposure as Exposure,
        Priors as Priors,
        learn_priors as learn_priors,
    )
    from faultcause.models.runtime import INPUT as INPUT, OUTPUTS as OUTPUTS
    from faultcause.models.signing import (
        PRIVATE_KEY_NAME as PRIVATE_KEY_NAME,
        PUBLIC_KEY_NAME as PUBLIC_KEY_NAME,
        fingerprint as fingerprint,
        generate_keys as generate_keys,
        read_signature as read_signature,
        read_trusted as read_trusted,
        sign as sign,
        verify as verify,
    )
    from faultcause.models.theft import History as History
else:
    __getattr__ = lazy_face(__name__)

# The names that docs/python-api.md promises to users.
__all__ = ["History", "ParameterSet", "generate_keys", "load_parameter_set", "sign"]
