package gateway

import "slices"

// Cause says why something ended or was refused. Each adapter has one table
// from these to its own codes.
type Cause string

// The causes.
const (
	Done Cause = "" // success

	CauseTooLarge       Cause = "too_large"
	CauseBadText        Cause = "unconvertible_text"
	CauseOutOfSequence  Cause = "out_of_sequence"
	CauseTooManyGroups  Cause = "too_many_groups"
	CauseGroupRefused   Cause = "group_refused"
	CauseNormal         Cause = "normal"
	CauseReleased       Cause = "released"
	CauseForced         Cause = "forced_release"
	CauseCancelled      Cause = "cancelled"
	CauseInactive       Cause = "inactive"
	CausePreEmpted      Cause = "pre_empted"
	CauseShutdown       Cause = "shutdown"
	CauseAbnormal       Cause = "abnormal"
	CauseNetwork        Cause = "network_failure"
	CauseCongestion     Cause = "congestion"
	CauseNoResources    Cause = "no_resources"
	CauseNoAnswer       Cause = "no_answer"
	CauseBusy           Cause = "busy"
	CauseOffline        Cause = "offline"
	CauseAuthentication Cause = "authentication_refused"
	CauseUnknownUser    Cause = "unknown_user"
	CauseUnknownGroup   Cause = "unknown_group"
	CauseUnknownCalled  Cause = "unknown_called_party"
	CauseNotMember      Cause = "not_a_member"
	CauseNotPermitted   Cause = "not_permitted"
	CauseNotSubscribed  Cause = "not_subscribed"
	CauseNoPreEmption   Cause = "no_pre_emption_right"
	CauseBarred         Cause = "barred"
	CauseUnsupported    Cause = "unsupported_service"
	CauseBadMedia       Cause = "unsupported_media"
	CauseCallType       Cause = "call_type_mismatch"
	CauseMalformed      Cause = "malformed"
	CauseConflict       Cause = "state_conflict"
	CauseDeregistered   Cause = "deregistered"
	CauseRegisterAgain  Cause = "register_again"
	// CauseUnconfirmed is a message that a peer has taken without saying that it arrived.
	CauseUnconfirmed Cause = "unconfirmed"
)

// The gateway gives none of these itself. A terminal or a core may (YJ/T 43.2
// table C.1), and they reach the other parties and the record as they were given.
const (
	CauseInvalidElement     Cause = "invalid_mandatory_element"
	CauseMissingElement     Cause = "missing_element"
	CauseConditionalElement Cause = "conditional_element_error"
	CausePowerOff           Cause = "power_off"
	CauseNoRightToTalk      Cause = "no_right_to_talk"
	CauseTalkerDone         Cause = "talker_done"
	CauseTalkTimeOver       Cause = "talk_time_over"
	CauseGroupExists        Cause = "group_exists"
	CauseNoGroupToRemove    Cause = "no_group_to_remove"
	CauseNoGroupToChange    Cause = "no_group_to_change"
	CauseGroupNotWatched    Cause = "group_not_watched"
	CauseSyncPassword       Cause = "wrong_sync_password"
	CauseSyncFailed         Cause = "sync_failed"
	CauseGroupNameExists    Cause = "group_name_exists"
)

// Causes lists the names of them all.
func Causes() (names []string) {
	for _, cause := range []Cause{
		CauseTooLarge, CauseBadText, CauseOutOfSequence, CauseTooManyGroups, CauseGroupRefused, CauseNormal, CauseReleased,
		CauseForced, CauseCancelled, CauseInactive, CausePreEmpted, CauseShutdown, CauseAbnormal, CauseNetwork,
		CauseCongestion, CauseNoResources, CauseNoAnswer, CauseBusy, CauseOffline, CauseAuthentication, CauseUnknownUser,
		CauseUnknownGroup, CauseUnknownCalled, CauseNotMember, CauseNotPermitted, CauseNotSubscribed, CauseNoPreEmption, CauseBarred,
		CauseUnsupported, CauseBadMedia, CauseCallType, CauseMalformed, CauseConflict, CauseDeregistered, CauseRegisterAgain,
		CauseUnconfirmed, CauseInvalidElement, CauseMissingElement, CauseConditionalElement, CausePowerOff,
		CauseNoRightToTalk, CauseTalkerDone, CauseTalkTimeOver, CauseGroupExists, CauseNoGroupToRemove,
		CauseNoGroupToChange, CauseGroupNotWatched, CauseSyncPassword, CauseSyncFailed, CauseGroupNameExists,
	} {
		names = append(names, string(cause))
	}
	slices.Sort(names)
	return names
}

// Side is who is responsible for an ending.
type Side string

// The sides.
const (
	SideTerminal Side = "terminal"
	SideHome     Side = "home"
	SidePeer     Side = "peer"
	SideGateway  Side = "gateway"
	SideOperator Side = "operator"
)

// Ending is how a call or a leg ended.
type Ending struct {
	Cause Cause `json:"cause"`
	Side  Side  `json:"side"`
}

// transient reports whether asking again later may succeed.
func (c Cause) transient() bool {
	return slices.Contains([]Cause{
		CauseNoAnswer, CauseNetwork, CauseCongestion, CauseNoResources, CauseBusy, CausePreEmpted,
		CauseConflict, CauseAbnormal, CauseDeregistered, CausePowerOff,
	}, c)
}

// deliberate reports whether somebody chose to end a call with this cause.
func (c Cause) deliberate() bool { return c == CauseNormal || c == CauseReleased || c == CauseForced }

// breakdown reports whether the cause is a fault of the system that gives it.
func (c Cause) breakdown() bool {
	return slices.Contains([]Cause{CauseNetwork, CauseCongestion, CauseNoResources, CauseAbnormal}, c)
}

func (c Cause) outcome() string {
	if c == Done {
		return "done"
	}
	return string(c)
}
