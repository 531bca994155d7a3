// Package annexc maps the core's causes to the Cause values of YJ/T 43.2
// annex C and to SIP status codes. The PU and PT interfaces share them.
package annexc

import (
	"fmt"
	"strconv"
	"strings"

	"trunkgate/gateway"
)

// Values of table C.1 that floor control uses.
const (
	NoRightToTalk = 0x2B
	TalkerDone    = 0x2F
	TalkTimeOver  = 0x31
)

type row struct {
	cause  gateway.Cause
	value  int
	status int
}

// standard is table C.1 in its own order, with the status that refuses a request for each cause.
var standard = [...]row{
	{gateway.CauseNormal, 0x00, 603},
	{gateway.CauseNetwork, 0x03, 503},
	{gateway.CauseCongestion, 0x04, 503},
	{gateway.CauseNoResources, 0x05, 503},
	{gateway.CauseAuthentication, 0x06, 403},
	{gateway.CauseInactive, 0x09, 480},
	{gateway.CauseUnknownUser, 0x0B, 404},
	{gateway.CauseUnsupported, 0x0C, 501},
	{gateway.CauseNotSubscribed, 0x0E, 403},
	{gateway.CauseNotPermitted, 0x0F, 403},
	{gateway.CauseMalformed, 0x12, 400},
	{gateway.CauseInvalidElement, 0x13, 400},
	{gateway.CauseMissingElement, 0x14, 400},
	{gateway.CauseConditionalElement, 0x15, 400},
	{gateway.CauseConflict, 0x16, 491},
	{gateway.CausePowerOff, 0x18, 480},
	{gateway.CauseDeregistered, 0x19, 403},
	{gateway.CauseRegisterAgain, 0x1A, 403},
	{gateway.CauseUnknownGroup, 0x1C, 404},
	{gateway.CauseUnknownCalled, 0x1E, 404},
	{gateway.CauseNotMember, 0x20, 403},
	{gateway.CauseOffline, 0x22, 480},
	{gateway.CauseNoAnswer, 0x23, 408},
	{gateway.CauseReleased, 0x24, 480},
	{gateway.CauseForced, 0x25, 480},
	{gateway.CauseAbnormal, 0x26, 500},
	{gateway.CauseBusy, 0x27, 486},
	{gateway.CauseNoRightToTalk, NoRightToTalk, 403},
	{gateway.CauseTalkerDone, TalkerDone, 480},
	{gateway.CausePreEmpted, 0x30, 486},
	{gateway.CauseTalkTimeOver, TalkTimeOver, 480},
	{gateway.CauseGroupExists, 0x32, 403},
	{gateway.CauseNoGroupToRemove, 0x33, 404},
	{gateway.CauseNoGroupToChange, 0x34, 404},
	{gateway.CauseTooManyGroups, 0x35, 403},
	{gateway.CauseBadMedia, 0x44, 488},
	{gateway.CauseCallType, 0x45, 488},
	{gateway.CauseNoPreEmption, 0xA3, 403},
	{gateway.CauseCancelled, 0xA4, 487},
	{gateway.CauseGroupNotWatched, 0xA5, 480},
	{gateway.CauseBarred, 0xA8, 403},
	{gateway.CauseSyncPassword, 0xA9, 403},
	{gateway.CauseSyncFailed, 0xAA, 500},
	{gateway.CauseGroupNameExists, 0xB3, 403},
}

// nearest holds the causes for which table C.1 has no value, each with the one that is nearest in meaning.
var nearest = [...]row{
	{gateway.CauseTooLarge, 0x05, 413},
	{gateway.CauseBadText, 0x44, 415},
	{gateway.CauseOutOfSequence, 0x06, 432},
	{gateway.CauseGroupRefused, 0x20, 403},
	{gateway.CauseShutdown, 0x03, 503},
	{gateway.CauseUnconfirmed, 0x00, 202},
}

// reservedPrefix begins the name of a value that the table reserves. A maker
// may have given it a meaning, so it is passed on.
const reservedPrefix = "reserved_0x"

// Encode returns a cause's annex C value, and the status that refuses a request with it.
func Encode(cause gateway.Cause) (value, status int) {
	if cause == gateway.Done {
		return 0, 200
	}
	for _, table := range [][]row{standard[:], nearest[:]} {
		for _, r := range table {
			if r.cause == cause {
				return r.value, r.status
			}
		}
	}
	digits, reserved := strings.CutPrefix(string(cause), reservedPrefix)
	if n, err := strconv.ParseUint(digits, 16, 8); reserved && err == nil {
		return int(n), 403
	}
	return Encode(gateway.CauseAbnormal)
}

// FromValue returns the cause for an annex C value. Encode gives back each value of one octet.
func FromValue(value int) gateway.Cause {
	for _, r := range standard {
		if r.value == value {
			return r.cause
		}
	}
	if value < 0 || value > 0xFF {
		return gateway.CauseAbnormal
	}
	return gateway.Cause(fmt.Sprintf("%s%02x", reservedPrefix, value))
}

// Reserved reports whether table C.1 gives a value no meaning.
func Reserved(value int) bool { return strings.HasPrefix(string(FromValue(value)), reservedPrefix) }

// FromStatus returns the cause of a refusal that carries no annex C value, by
// the status's meaning in RFC 3261 clause 21.
func FromStatus(status int) gateway.Cause {
	switch status {
	case 202:
		return gateway.CauseUnconfirmed
	case 400:
		return gateway.CauseMalformed
	case 401, 407:
		return gateway.CauseAuthentication
	case 404, 410, 484, 485, 604:
		return gateway.CauseUnknownCalled
	case 405, 416, 420, 421, 489, 501, 505:
		return gateway.CauseUnsupported
	case 406, 488, 606:
		return gateway.CauseBadMedia
	case 408:
		return gateway.CauseNoAnswer
	case 413, 414, 513:
		return gateway.CauseTooLarge
	case 415:
		return gateway.CauseBadText
	case 432:
		return gateway.CauseOutOfSequence
	case 480:
		return gateway.CauseOffline
	case 481, 491:
		return gateway.CauseConflict
	case 482, 483, 502, 503, 504:
		return gateway.CauseNetwork
	case 486, 600:
		return gateway.CauseBusy
	case 487:
		return gateway.CauseCancelled
	case 603:
		return gateway.CauseNormal
	}
	if status/100 == 5 {
		return gateway.CauseAbnormal
	}
	return gateway.CauseNotPermitted
}
