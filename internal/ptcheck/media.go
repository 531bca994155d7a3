package ptcheck

import (
	"slices"

	"github.com/pion/rtp"

	"trunkgate/internal/media"
	"trunkgate/internal/profile"
)

// checkMedia takes the descriptions of the two ends, which are zero if they could not be read.
func (c *Checker) checkMedia(data []byte, sender, receiver profile.Description) {
	var p rtp.Packet
	if len(data) < 12 { // a keep-alive
		return
	}
	if p.Unmarshal(data) != nil || p.Version != 2 {
		c.find(newLayout, "a media packet that is not RTP, or whose header extension does not parse")
		return
	}
	if len(p.Payload) == 0 {
		c.Floor++
	} else {
		c.Voice++
		c.checkVoice(&p, sender, receiver)
	}
	if p.Extension && p.ExtensionProfile != rtp.ExtensionProfileOneByte && p.ExtensionProfile != rtp.ExtensionProfileTwoByte {
		c.find(newLayout, "an RTP header extension of profile %#04x, with %d octets", p.ExtensionProfile, len(p.GetExtension(0)))
		return
	}
	for _, id := range p.GetExtensionIDs() {
		if id != c.Profile.FloorElement && id != c.Profile.LCElement {
			c.find("floor_element if it has 6 octets, lc_element if 9", "RTP extension element %d, with %d octets", id, len(p.GetExtension(id)))
		}
	}
	layout, o := c.Profile.Extension(), c.Profile.Operations
	switch f, presence := layout.DecodeFloor(&p.Header); {
	case presence == profile.Damaged:
		c.find("floor_element", "a floor element of %d octets that does not fit its layout", len(p.GetExtension(c.Profile.FloorElement)))
	case presence == profile.Present && !slices.Contains([]uint8{o.Request, o.Grant, o.Deny, o.Release, o.Taken, o.Idle, o.Revoke}, f.Operation):
		c.find("operations", "the floor operation %d", f.Operation)
	case presence == profile.Present && len(p.Payload) > 0:
		c.find(ignored, "a floor element in a voice packet")
	}
	if _, presence := layout.DecodeLC(&p.Header); presence == profile.Damaged {
		c.find("lc_element", "an LC element of %d octets that does not fit its layout", len(p.GetExtension(c.Profile.LCElement)))
	}
}

func (c *Checker) checkVoice(p *rtp.Packet, sender, receiver profile.Description) {
	if sender.Codec != "NVOC" && sender.Codec != "PCMA" {
		return
	}
	if p.PayloadType != sender.PayloadType && p.PayloadType != receiver.PayloadType {
		c.find("payload_type", "voice of payload type %d, which pSDP did not name", p.PayloadType)
	}
	codec := media.Codec(sender.Codec)
	if codec == media.NVOC && sender.FEC && receiver.FEC {
		codec = media.NVOCFEC
	}
	if size, _ := codec.Frame(); len(p.Payload)%size != 0 {
		c.find("it is dropped, unless the call is encrypted", "%s in packets of %d octets, which are not whole frames of %d", codec, len(p.Payload), size)
	}
}
