// Package tbcp encodes and decodes the Talk Burst Control Protocol of OMA PoC
// 1.0, which YJ/T 43.2 9.2.5 uses for floor control.
//
// A message is an RTCP APP packet:
//
//	| 0x80+subtype | 204 | length in words - 1 | sender's SSRC | "PoC1" | body, zero-filled to a word |
package tbcp

// Type is a message's RTCP subtype.
type Type uint8

// The message types.
const (
	Request             Type = 0
	Granted             Type = 1
	Taken               Type = 2
	Deny                Type = 3
	Release             Type = 4
	Idle                Type = 5
	Revoke              Type = 6
	Ack                 Type = 7
	QueueStatusRequest  Type = 8
	QueueStatusResponse Type = 9
	Disconnect          Type = 11
	Connect             Type = 15
	TakenWantingAck     Type = 18
)

// Priority is the level of a request.
type Priority uint16

// The priority levels. A Request with NoPriority carries no priority item.
const (
	NoPriority Priority = iota
	Normal
	High
	PreEmptive
)

// DenyReason says why a request was refused.
type DenyReason uint8

// The reasons in Deny.
const (
	DenyTaken DenyReason = iota + 1
	DenyServerError
	DenyAlone
	DenyRetryAfter
	DenyListenOnly
)

// RevokeReason says why the floor was taken away.
type RevokeReason uint16

// The reasons in Revoke.
const (
	RevokeAlone RevokeReason = iota + 1
	RevokeTooLong
	RevokeNoPermission
	RevokePreEmpted
)

// Message is any TBCP message. Each field names the types that carry it, and
// is zero in the others. Texts longer than 255 octets are cut when encoded.
type Message struct {
	Type Type
	SSRC uint32 // the sender's

	Priority  Priority // Request, QueueStatusResponse
	Timestamp uint64   // Request: NTP time, 0 if absent

	StopTalking  uint16 // Granted: seconds
	Participants uint16 // Granted, Taken: 0 if unknown

	TalkerSSRC uint32 // Taken
	URI, Name  string // Taken: the talker; Connect: the inviter; Request: the URI of a trunk's talker, our own extension

	DenyReason DenyReason // Deny
	Phrase     string     // Deny

	LastSequence   uint16 // Release: of the burst's last RTP packet
	IgnoreSequence bool   // Release

	RevokeReason RevokeReason // Revoke
	RetryAfter   uint16       // Revoke: seconds

	Acked     Type   // Ack
	AckReason uint16 // Ack of Connect: 0 accepted, 1 busy, 2 not accepted

	Position uint16 // QueueStatusResponse: 0 if not queued

	SessionURI, GroupName, GroupURI string // Connect
	SessionType                     uint8  // Connect
	OverrideManualAnswer            bool   // Connect
}

const (
	headerSize  = 12
	version2    = 0x80
	subtypeMask = 0x1f
	typeApp     = 204
	appName     = "PoC1"

	itemURI          = 1
	itemName         = 2
	itemParticipants = 100
	itemStopTalking  = 101
	itemPriority     = 102
	itemTimestamp    = 103

	ignoreSequenceFlag = 0x8000
	overrideFlag       = 0x80
	firstPresenceBit   = 0x8000
	ackedShift         = 11
)

type connectItem struct {
	id   byte
	text *string
}

// connectItems lists Connect's optional items in the order of their presence bits.
func (m *Message) connectItems() [5]connectItem {
	return [...]connectItem{{itemURI, &m.URI}, {itemName, &m.Name}, {itemURI, &m.SessionURI}, {itemName, &m.GroupName}, {itemURI, &m.GroupURI}}
}
