package mib

import (
	"fmt"
	"slices"
	"strings"
)

// revision is the date of the latest change to the objects. Add a REVISION clause with each.
const revision = "202612200000Z"

const preamble = `TRUNKGATE-MIB DEFINITIONS ::= BEGIN

IMPORTS
    MODULE-IDENTITY, OBJECT-TYPE, NOTIFICATION-TYPE, Counter64, Gauge32, Unsigned32, enterprises
        FROM SNMPv2-SMI
    TEXTUAL-CONVENTION, DateAndTime, TruthValue
        FROM SNMPv2-TC
    MODULE-COMPLIANCE, OBJECT-GROUP, NOTIFICATION-GROUP
        FROM SNMPv2-CONF;

trunkgateMIB MODULE-IDENTITY
    LAST-UPDATED "%[1]s"
    ORGANIZATION "The Trunkgate project"
    CONTACT-INFO "The operator of the gateway; see sysContact."
    DESCRIPTION
        "The state, traffic and alarms of one member of a Trunkgate gateway.
        Everything is read-only. Counters begin at zero with sysUpTime.
        The enterprise number is the gateway's snmp.enterprise, and
        'trunkgate mib print' writes the file that matches it."
    REVISION "%[1]s"
    DESCRIPTION "The first version."
    ::= { tgEnterprise %[3]d }

tgEnterprise OBJECT IDENTIFIER ::= { enterprises %[2]d }
tgNotifications OBJECT IDENTIFIER ::= { trunkgateMIB %[4]d }
tgObjects OBJECT IDENTIFIER ::= { trunkgateMIB %[5]d }
tgConformance OBJECT IDENTIFIER ::= { trunkgateMIB 2 }

TgText ::= TEXTUAL-CONVENTION
    DISPLAY-HINT "255t"
    STATUS current
    DESCRIPTION "Text in UTF-8."
    SYNTAX OCTET STRING (SIZE (0..255))
`

// folded breaks a list or a text into lines.
func folded(text string) string {
	const width, indent = 76, "\n        "
	var b strings.Builder
	used := width
	for word := range strings.FieldsSeq(text) {
		if used += 1 + len(word); used > width {
			b.WriteString(indent)
			used = len(indent) + len(word)
		} else {
			b.WriteByte(' ')
		}
		b.WriteString(word)
	}
	return b.String()
}

func definition(name, macro, before, text, after, parent string, number uint32) string {
	return fmt.Sprintf("\n%s %s\n%s    STATUS current\n    DESCRIPTION%s\n%s    ::= { %s %d }\n", name, macro, before, folded(`"`+text+`"`), after, parent, number)
}

func objectType(name, syntax, access, text, index, parent string, number uint32) string {
	return definition(name, "OBJECT-TYPE", "    SYNTAX "+syntax+"\n    MAX-ACCESS "+access+"\n", text, index, parent, number)
}

func list(clause string, names []string) string {
	return "    " + clause + " {" + folded(strings.Join(names, ", ")) + "\n    }\n"
}

func namesOf[T any](objects []object[T]) (names []string) {
	for _, o := range objects {
		names = append(names, o.name)
	}
	return names
}

func (s scalars) describe() (string, []string) {
	text := fmt.Sprintf("\n%s OBJECT IDENTIFIER ::= { tgObjects %d }\n", s.name, s.number)
	for _, o := range s.objects {
		text += objectType(o.name, o.syntax, "read-only", o.text, "", s.name, o.number)
	}
	return text, namesOf(s.objects)
}

func (b table[Row]) describe() (string, []string) {
	entry, kind := b.stem+"Entry", "T"+b.stem[1:]+"Entry"
	var fields []string
	var columns string
	for i, c := range b.columns {
		base, _, _ := strings.Cut(c.syntax, " ")
		syntax, access := c.syntax, "read-only"
		if fields = append(fields, "    "+c.name+" "+base); i == 0 {
			syntax, access = syntax+map[string]string{"TgText": fmt.Sprintf(" (SIZE (1..%d))", maxName), "Unsigned32": " (1..4294967295)"}[syntax], "not-accessible"
		}
		columns += objectType(c.name, syntax, access, c.text, "", entry, c.number)
	}
	return objectType(b.stem+"Table", "SEQUENCE OF "+kind, "not-accessible", b.text, "", "tgObjects", b.number) +
		objectType(entry, kind, "not-accessible", "One row.", "    INDEX { "+b.columns[0].name+" }\n", b.stem+"Table", 1) +
		"\n" + kind + " ::= SEQUENCE {\n" + strings.Join(fields, ",\n") + "\n}\n" + columns, namesOf(b.columns[1:])
}

// Text returns TRUNKGATE-MIB for an enterprise number.
func Text(enterprise int) string {
	text := fmt.Sprintf(preamble, revision, enterprise, moduleArc, notificationsArc, objectsArc)
	var readable, notifications []string
	for _, b := range branches {
		definitions, names := b.describe()
		text, readable = text+definitions, append(readable, names...)
	}
	ofAlarm := namesOf(standing.columns[1:])
	for i, n := range []struct { // in the order of noticeKinds
		name, text string
		objects    []string
	}{
		{"tgAlarmRaised", "An alarm has been raised. The instance of its columns is its ID.", ofAlarm},
		{"tgAlarmCleared", "An alarm has cleared. After a takeover this may come from another member than its raise.", ofAlarm},
		{"tgAlarmAcknowledged", "Somebody has acknowledged an alarm.", ofAlarm},
		{"tgHeartbeat", "The agent is alive. Each member sends it, once in each snmp.heartbeat.", namesOf(onHeartbeat)},
	} {
		text += definition(n.name, "NOTIFICATION-TYPE", list("OBJECTS", slices.Concat(namesOf(carried), n.objects)), n.text, "", "tgNotifications", uint32(i+1))
		notifications = append(notifications, n.name)
	}
	return text +
		definition("tgObjectGroup", "OBJECT-GROUP", list("OBJECTS", readable), "Every object.", "", "tgConformance", 1) +
		definition("tgNotificationGroup", "NOTIFICATION-GROUP", list("NOTIFICATIONS", notifications), "Every notification, besides the standard coldStart.", "", "tgConformance", 2) +
		definition("tgCompliance", "MODULE-COMPLIANCE", "", "What each member's agent has.", "    MODULE MANDATORY-GROUPS { tgObjectGroup, tgNotificationGroup }\n", "tgConformance", 3) +
		"\nEND\n"
}
