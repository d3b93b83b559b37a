"""A deep encoder for any cap, pretrained without labels."""

from brainzoo.models.classify.channel_net.network import ChannelNet as ChannelNet
