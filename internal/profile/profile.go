// Package profile is the PT profile: every choice on the PT interface that was
// made without the text of GA/T 1364, and that a real eSCC may make otherwise.
//
// Names and numbers are fields of Profile, and can be set for each core in the
// configuration. The two layouts sit behind interfaces, in sdp.go and
// extension.go, so that someone who has the standard replaces just those files.
package profile

import (
	"errors"
	"fmt"
	"regexp"
	"slices"
	"strings"
	"time"

	"trunkgate/internal/charset"
)

// Profile holds the provisional names and numbers for one core.
type Profile struct {
	T1 time.Duration `yaml:"t1"` // RFC 3261 17.1.1.1

	RegisterMark   string   `yaml:"register_mark"` // the To parameter of a REGISTER
	ChallengeItem  string   `yaml:"challenge_item"`
	ChallengeOrder []string `yaml:"challenge_order"`
	AnswerItem     string   `yaml:"answer_item"`
	ConfirmItem    string   `yaml:"confirm_item"`
	ArcItem        string   `yaml:"arc_item"`

	HeartbeatEvent  string `yaml:"heartbeat_event"`
	HeartbeatMisses int    `yaml:"heartbeat_misses"`

	FloorItem     string `yaml:"floor_item"`
	BroadcastItem string `yaml:"broadcast_item"`
	EncryptedItem string `yaml:"encrypted_item"`
	CauseItem     string `yaml:"cause_item"`
	ListenItem    string `yaml:"listen_item"`
	GroupItem     string `yaml:"group_item"`

	TokenItem    string `yaml:"token_item"`
	CycleItem    string `yaml:"cycle_item"`
	DurationItem string `yaml:"duration_item"`
	Events       Events `yaml:"events"`
	Charset      string `yaml:"charset"` // of the text that it is sent
	// LocationLittleEndian applies to the fields whose order annex E leaves open.
	LocationLittleEndian bool `yaml:"location_little_endian"`

	PayloadType uint8         `yaml:"payload_type"` // of NVOC
	PacketTime  time.Duration `yaml:"packet_time"`

	FloorElement uint8         `yaml:"floor_element"`
	LCElement    uint8         `yaml:"lc_element"`
	Operations   Operations    `yaml:"operations"`
	FloorRepeat  time.Duration `yaml:"floor_repeat"`
	FloorRepeats int           `yaml:"floor_repeats"`
}

// Events holds the name of each event that a core can send.
type Events struct {
	Stun          string `yaml:"stun"`
	Kill          string `yaml:"kill"`
	Revive        string `yaml:"revive"`
	GroupAdd      string `yaml:"group_add"`
	GroupRemove   string `yaml:"group_remove"`
	Moved         string `yaml:"moved"`
	Authenticate  string `yaml:"authenticate"`
	Locate        string `yaml:"locate"`
	Resynchronise string `yaml:"resynchronise"`
	Eject         string `yaml:"eject"`
}

// Operations holds the code of each floor operation.
type Operations struct {
	Request uint8 `yaml:"request"`
	Grant   uint8 `yaml:"grant"`
	Deny    uint8 `yaml:"deny"`
	Release uint8 `yaml:"release"`
	Taken   uint8 `yaml:"taken"`
	Idle    uint8 `yaml:"idle"`
	Revoke  uint8 `yaml:"revoke"`
}

// Default returns the profile that docs/pt-interface.md describes.
func Default() Profile {
	return Profile{
		T1:           500 * time.Millisecond,
		RegisterMark: "e=1", ChallengeItem: "i", AnswerItem: "d", ConfirmItem: "k", ArcItem: "u",
		ChallengeOrder: []string{"rand", "seql", "ts_auth_code", "ms_auth_code"},
		HeartbeatEvent: "hb", HeartbeatMisses: 3,
		FloorItem: "f", BroadcastItem: "b", EncryptedItem: "e", CauseItem: "r", ListenItem: "a", GroupItem: "g",
		TokenItem: "t", CycleItem: "c", DurationItem: "d", Charset: charset.GB2312,
		Events: Events{
			Stun: "st", Kill: "kl", Revive: "rv", GroupAdd: "ga", GroupRemove: "gd",
			Moved: "ds", Authenticate: "aa", Locate: "gg", Resynchronise: "rs", Eject: "ej",
		},
		PayloadType: 100, PacketTime: 60 * time.Millisecond,
		FloorElement: 1, LCElement: 2,
		Operations:  Operations{Request: 1, Grant: 2, Deny: 3, Release: 4, Taken: 5, Idle: 6, Revoke: 7},
		FloorRepeat: 100 * time.Millisecond, FloorRepeats: 6,
	}
}

var word = regexp.MustCompile(`^[A-Za-z0-9_-]{1,16}(=[A-Za-z0-9_-]{1,16})?$`)

// Check reports what is wrong with the profile. Each error starts with its key.
func (p *Profile) Check() error {
	var errs []error
	need := func(ok bool, key, rule string) {
		if !ok {
			errs = append(errs, fmt.Errorf("%s: %s", key, rule))
		}
	}
	for _, w := range p.words() {
		need(word.MatchString(w[1]), w[0], fmt.Sprintf("%q must be a short word of letters, digits, - and _", w[1]))
	}
	o := p.Operations
	codes := []uint8{o.Request, o.Grant, o.Deny, o.Release, o.Taken, o.Idle, o.Revoke}
	slices.Sort(codes)
	need(len(slices.Compact(codes)) == 7, "operations", "the seven codes must differ")
	need(slices.Equal(slices.Sorted(slices.Values(p.ChallengeOrder)), slices.Sorted(slices.Values(Default().ChallengeOrder))),
		"challenge_order", "must list rand, seql, ts_auth_code and ms_auth_code, each once")
	need(slices.Contains([]string{charset.GB2312, charset.GBK, charset.GB18030, charset.UTF8}, strings.ToUpper(p.Charset)),
		"charset", fmt.Sprintf("%q must be GB2312, GBK, GB18030 or UTF-8", p.Charset))
	need(p.T1 >= 10*time.Millisecond && p.T1 <= 2*time.Second, "t1", fmt.Sprintf("%v must be 10ms to 2s", p.T1))
	need(p.HeartbeatMisses >= 2 && p.HeartbeatMisses <= 10, "heartbeat_misses", fmt.Sprintf("%d must be 2 to 10", p.HeartbeatMisses))
	need(p.PayloadType >= 96 && p.PayloadType <= 127, "payload_type", fmt.Sprintf("%d must be 96 to 127", p.PayloadType))
	need(p.PacketTime > 0 && p.PacketTime <= 120*time.Millisecond && p.PacketTime%(20*time.Millisecond) == 0,
		"packet_time", fmt.Sprintf("%v must be 20ms to 120ms in steps of 20ms", p.PacketTime))
	need(p.FloorElement >= 1 && p.FloorElement <= 14, "floor_element", fmt.Sprintf("%d must be 1 to 14", p.FloorElement))
	need(p.LCElement >= 1 && p.LCElement <= 14 && p.LCElement != p.FloorElement, "lc_element", fmt.Sprintf("%d must be 1 to 14 and differ from floor_element", p.LCElement))
	need(p.FloorRepeat >= 20*time.Millisecond && p.FloorRepeat <= 500*time.Millisecond, "floor_repeat", fmt.Sprintf("%v must be 20ms to 500ms", p.FloorRepeat))
	need(p.FloorRepeats >= 0 && p.FloorRepeats <= 20, "floor_repeats", fmt.Sprintf("%d must be 0 to 20", p.FloorRepeats))
	return errors.Join(errs...)
}

// words lists the names that go into headers, each with its key.
func (p *Profile) words() [][2]string {
	return [][2]string{
		{"register_mark", p.RegisterMark}, {"challenge_item", p.ChallengeItem}, {"answer_item", p.AnswerItem},
		{"confirm_item", p.ConfirmItem}, {"arc_item", p.ArcItem}, {"heartbeat_event", p.HeartbeatEvent},
		{"floor_item", p.FloorItem}, {"broadcast_item", p.BroadcastItem}, {"encrypted_item", p.EncryptedItem}, {"cause_item", p.CauseItem},
		{"listen_item", p.ListenItem}, {"token_item", p.TokenItem}, {"cycle_item", p.CycleItem}, {"duration_item", p.DurationItem},
		{"events.stun", p.Events.Stun}, {"events.kill", p.Events.Kill}, {"events.revive", p.Events.Revive},
		{"events.group_add", p.Events.GroupAdd}, {"events.group_remove", p.Events.GroupRemove}, {"events.moved", p.Events.Moved},
		{"events.authenticate", p.Events.Authenticate}, {"events.locate", p.Events.Locate}, {"events.resynchronise", p.Events.Resynchronise},
		{"events.eject", p.Events.Eject}, {"group_item", p.GroupItem},
	}
}
