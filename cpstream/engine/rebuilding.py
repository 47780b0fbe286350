"""Making a channel's checks anew from its stored history, so that it is not young again."""

from cpstream.engine.channels import Channels
from cpstream.state.channel import Channel


def rebuild(channels: Channels, channel: Channel, start: int) -> None:
    """Its samples from index `start` on are like those to come. Its fitted expectations stay."""
    fits = channel.memory.fits
    channels.forget_learned(channel)
    fitted, fits.fitted, channel.memory.fits = fits.fitted, {}, fits
    channels.configure(channel)
    channels.stages.install(channel, fitted)
