package mcx

import (
	"fmt"
	"time"

	"trunkgate/gateway"
	"trunkgate/internal/loop"
	"trunkgate/internal/mcbody"
)

const (
	chatsKeptAs = "mcx chat "
	// The pause between two attempts to join a chat group's call doubles from the first to the longest.
	firstChatPause, longestChatPause = time.Second, time.Minute
)

// A chat is the state of our attempts to stay in the call of a peer's chat group.
type chat struct {
	pause time.Duration
	timer *loop.Timer // runs during the pause
}

// takeChatGroups reads the configured ones.
func (p *peer) takeChatGroups() error {
	for _, text := range p.settings.ChatGroups {
		uri := gateway.CanonicalURI(text)
		if p.ownerOf(uri) != p {
			return fmt.Errorf("mcx.peers: chat_groups of %s: %q must be a SIP URI in one of its domains", p.Name(), text)
		}
		p.chatGroups[uri] = true
	}
	return nil
}

// learnKind remembers what the home has said of one of its groups.
func (p *peer) learnKind(group gateway.Group, isChat bool) {
	if p.chatGroups[group.MCID] == isChat {
		return
	}
	if isChat {
		p.chatGroups[group.MCID] = true
		p.gw.Keep(chatsKeptAs+group.MCID, encode(true))
	} else {
		delete(p.chatGroups, group.MCID)
		p.gw.Keep(chatsKeptAs+group.MCID, nil)
	}
	p.GroupChanged(group.GDN)
}

func (a *Adapter) restoreChatGroups() {
	restore(a, chatsKeptAs, func(uri string, _ bool) bool {
		_, exists := a.groupAt(uri)
		home := a.ownerOf(uri)
		if exists && home != nil {
			home.chatGroups[uri] = true
		}
		return exists && home != nil
	})
}

// reviewChat keeps the gateway in a chat group's call while anybody is here for it,
// since the home invites nobody (TS 24.379 10.1.2).
func (a *Adapter) reviewChat(gdn string, group gateway.Group, present map[publication]bool) {
	home, member := a.peerNamed(group.Home), firstTalker(present)
	if home == nil || !home.chatGroups[group.MCID] || member == "" {
		if c := a.chats[gdn]; c != nil {
			c.timer.Stop()
			delete(a.chats, gdn)
		}
		a.gw.LeaveChat(gdn)
		return
	}
	if a.chats[gdn] == nil {
		a.chats[gdn] = &chat{pause: firstChatPause}
	}
	c, trunk := a.chats[gdn], a.trunks[gdn]
	switch {
	case trunk != nil:
		a.gw.JoinChat(group, a.partyAt(member))
	case home.Reachable() && c.timer == nil:
		a.gw.JoinChat(group, a.partyAt(member))
		c.timer = a.loop.After(c.pause, func() {
			c.timer = nil
			a.GroupChanged(gdn)
		})
		c.pause = min(2*c.pause, longestChatPause)
	}
}

// chatJoined ends the doubling of the pause.
func (a *Adapter) chatJoined(gdn string) {
	if c := a.chats[gdn]; c != nil {
		c.pause = firstChatPause
	}
}

// firstTalker chooses one of the users who are affiliated for voice, or "" if there is none.
func firstTalker(publications map[publication]bool) string {
	first := ""
	for pub := range publications {
		if pub.service == mcbody.Voice && (first == "" || pub.user < first) {
			first = pub.user
		}
	}
	return first
}
