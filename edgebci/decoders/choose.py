"""Builds the decoder that a config asks for."""

from collections.abc import Sequence
from dataclasses import replace

from edgebci.config import Config
from edgebci.decoders.base import Decoder, Setup
from edgebci.decoders.mdm import MdmDecoder
from edgebci.errors import InputError
from edgebci.model import Model
from edgebci.names import channel_key


def build_decoder(
    config: Config, rate_hz: float, channels: Sequence[str], model: Model | None
) -> Decoder:
    """Build a decoder for a signal with these channels. Feed it those of its `setup`."""
    setup = Setup.of(config, rate_hz, channels)
    if model is None:
        raise InputError(
            f'{config.path}: method "mdm" needs a model. Make one with `edgebci calibrate`, then '
            "name it as `model` under [decoder] or with --model."
        )
    spelling = {channel_key(name): name for name in setup.channels}
    if sorted(spelling) == sorted(map(channel_key, model.header.channels)):
        in_model_order = tuple(spelling[channel_key(name)] for name in model.header.channels)
        setup = replace(setup, channels=in_model_order)
    return MdmDecoder(setup, config.decoder, model)
