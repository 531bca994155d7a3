package trace

import (
	"cmp"
	"fmt"
	"strings"

	"github.com/pion/rtp"

	"trunkgate/epoc/tbcp"
	"trunkgate/internal/profile"
	"trunkgate/mcx/mcpt"
)

// TBCP and MCPT number their messages alike, up to the queue's.
var floorNames = map[int]string{0: "Request", 1: "Granted", 2: "Taken", 3: "Deny", 4: "Release", 5: "Idle", 6: "Revoke", 7: "Ack", 8: "Queue Request", 9: "Queued", 10: "Ack", 18: "Taken"}

var transmissionNames = map[mcpt.Type]string{
	mcpt.TransmissionRequest: "Transmission Request", mcpt.TransmissionRelease: "Transmission Release", mcpt.ReceiveRequest: "Receive Request",
	mcpt.TransmissionGranted: "Transmission Granted", mcpt.TransmissionRejected: "Transmission Rejected", mcpt.TransmissionRevoked: "Transmission Revoked",
	mcpt.TransmissionNotification: "Transmission Notification", mcpt.ReceiveResponse: "Receive Response", mcpt.ReceptionNotification: "Reception Notification",
	mcpt.TransmissionEndNotify: "Transmission End Notify", mcpt.TransmissionIdle: "Transmission Idle", mcpt.TransmissionEndRequest: "Transmission End Request",
	mcpt.TransmissionEndResponse: "Transmission End Response", mcpt.ReceptionEndRequest: "Reception End Request",
	mcpt.ReceptionEndResponse: "Reception End Response", mcpt.TransmissionAck: "Transmission Ack",
}

func floorLine(name string, subtype int, talker string, cause int) string {
	line := strings.TrimSpace(cmp.Or(name, fmt.Sprint("subtype ", subtype)) + " " + nameIn(talker))
	if cause != 0 {
		return fmt.Sprint(line, " cause ", cause)
	}
	return line
}

// describeFloor returns a floor message's link and its line. core is nil unless the leg goes to one.
func describeFloor(data []byte, core *profile.Profile) (link, summary string) {
	if core != nil {
		var header rtp.Header
		_, _ = header.Unmarshal(data) // then it has no element
		f, presence := core.Extension().DecodeFloor(&header)
		if presence != profile.Present {
			return linkPDT, "floor: unreadable"
		}
		o, talker := core.Operations, ""
		if f.Talker != 0 {
			talker = fmt.Sprint("p:", f.Talker)
		}
		names := map[uint8]string{o.Request: "Request", o.Grant: "Grant", o.Deny: "Deny", o.Release: "Release", o.Taken: "Taken", o.Idle: "Idle", o.Revoke: "Revoke"}
		return linkPDT, "floor: " + floorLine(names[f.Operation], int(f.Operation), talker, int(f.Cause))
	}
	if messages, _ := tbcp.Decode(data); len(messages) > 0 {
		m := messages[0]
		return linkEPoC, "floor: " + floorLine(floorNames[int(m.Type)], int(m.Type), m.URI, int(m.DenyReason)+int(m.RevokeReason))
	}
	if messages, _ := mcpt.Decode(data); len(messages) > 0 {
		m := messages[0]
		cause, _ := m.Number(mcpt.RejectCause)
		return linkMCX, "floor: " + floorLine(cmp.Or(transmissionNames[m.Type], floorNames[int(m.Type)]), int(m.Type), m.Text(mcpt.Talker), int(cause))
	}
	return "", "floor: unreadable"
}
