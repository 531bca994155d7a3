// Package annexc maps the core's causes to the Cause values of YJ/T 43.2
// annex C and to SIP status codes. The PU and PT interfaces share them.
package annexc

import "trunkgate/gateway"

// Values of table C.1 that only floor control uses.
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

// Where a value or a status occurs twice, the first row is its meaning when received.
var table = [...]row{
	{gateway.CauseOffline, 0x22, 480},
	{gateway.CauseNormal, 0x00, 603},
	{gateway.CauseNetwork, 0x03, 503},
	{gateway.CauseCongestion, 0x04, 503},
	{gateway.CauseNoResources, 0x05, 503},
	{gateway.CauseNotPermitted, 0x0F, 403},
	{gateway.CauseAuthentication, 0x06, 403},
	{gateway.CauseInactive, 0x09, 480},
	{gateway.CauseUnknownCalled, 0x1E, 404},
	{gateway.CauseUnknownUser, 0x0B, 404},
	{gateway.CauseUnsupported, 0x0C, 501},
	{gateway.CauseNotSubscribed, 0x0E, 403},
	{gateway.CauseMalformed, 0x12, 400},
	{gateway.CauseConflict, 0x16, 491},
	{gateway.CauseDeregistered, 0x19, 403},
	{gateway.CauseRegisterAgain, 0x1A, 403},
	{gateway.CauseUnknownGroup, 0x1C, 404},
	{gateway.CauseNotMember, 0x20, 403},
	{gateway.CauseNoAnswer, 0x23, 408},
	{gateway.CauseReleased, 0x24, 480},
	{gateway.CauseForced, 0x25, 480},
	{gateway.CauseAbnormal, 0x26, 500},
	{gateway.CauseBusy, 0x27, 486},
	{gateway.CausePreEmpted, 0x30, 486},
	{gateway.CauseBadMedia, 0x44, 488},
	{gateway.CauseCallType, 0x45, 488},
	{gateway.CauseNoPreEmption, 0xA3, 403},
	{gateway.CauseCancelled, 0xA4, 487},
	{gateway.CauseBarred, 0xA8, 403},
	{gateway.CauseTooLarge, 0x05, 413},
	{gateway.CauseBadText, 0x44, 415},
	{gateway.CauseOutOfSequence, 0x06, 432},
	{gateway.CauseTooManyGroups, 0x35, 403},
	{gateway.CauseGroupRefused, 0x20, 403},
	{gateway.CauseShutdown, 0x03, 503},
	{gateway.CauseUnconfirmed, 0x00, 202},
}

func find(match func(row) bool) (row, bool) {
	for _, r := range table {
		if match(r) {
			return r, true
		}
	}
	return row{gateway.CauseAbnormal, 0x26, 500}, false
}

// Encode returns a cause's annex C value, and the status that refuses a request with it.
func Encode(cause gateway.Cause) (value, status int) {
	if cause == gateway.Done {
		return 0, 200
	}
	r, _ := find(func(r row) bool { return r.cause == cause })
	return r.value, r.status
}

// FromValue returns the cause for an annex C value.
func FromValue(value int) gateway.Cause {
	r, _ := find(func(r row) bool { return r.value == value })
	return r.cause
}

// FromStatus returns the cause of a refusal that carries no annex C value.
func FromStatus(status int) gateway.Cause {
	r, ok := find(func(r row) bool { return r.status == status })
	if !ok && status/100 != 5 {
		return gateway.CauseNotPermitted
	}
	return r.cause
}
