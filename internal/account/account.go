// Package account keeps who may use the API and the console over the network.
package account

import (
	"context"
	"crypto/pbkdf2"
	"crypto/rand"
	"crypto/sha256"
	"encoding/json"
	"fmt"
	"maps"
	"regexp"
	"slices"
	"sync"
	"time"
	"unicode/utf8"

	"trunkgate/gateway"
	"trunkgate/internal/audit"
)

// The roles. An operator may do all that a viewer may.
const (
	Viewer   = "viewer"
	Operator = "operator"
)

const (
	// table holds the JSON of stored, which the store's format version covers.
	table       = "accounts"
	maxAccounts = 1000
	// rounds is OWASP's figure for PBKDF2 with SHA-256.
	rounds                      = 600_000
	leastPassword, mostPassword = 10, 256
)

var validName = regexp.MustCompile(`^[\pL\pN._@-]{1,64}$`)

// An Account is a person with a password, or a program with a token.
type Account struct {
	Name    string    `json:"name"`
	Role    string    `json:"role"`
	Token   bool      `json:"token"`
	Changed time.Time `json:"changed"`
}

type stored struct {
	Account
	Salt   []byte `json:"salt"`
	Rounds int    `json:"rounds"`
	Hash   []byte `json:"hash"`
	// Key signs its sessions. A new one ends them all.
	Key string `json:"key"`
}

func (s stored) hashOf(secret string) []byte {
	hash, _ := pbkdf2.Key(sha256.New, secret, s.Salt, max(s.Rounds, 1), sha256.Size) // the length is allowed
	return hash
}

// A Book is safe for concurrent use.
type Book struct {
	Store gateway.Store
	Audit *audit.Log

	editing sync.Mutex
	sessions
}

func (b *Book) find(name string) (s stored, ok bool) {
	return s, json.Unmarshal(b.Store.Records(table)[name], &s) == nil
}

// List returns them all, by name.
func (b *Book) List() []Account {
	list := []Account{}
	records := b.Store.Records(table)
	for _, name := range slices.Sorted(maps.Keys(records)) {
		var a Account
		if json.Unmarshal(records[name], &a) == nil {
			list = append(list, a)
		}
	}
	return list
}

// An Edit names what to set. An account has a password or a token, and a new one of either replaces the old.
type Edit struct {
	Role     string `json:"role,omitempty"`
	Password string `json:"password,omitempty"`
	NewToken bool   `json:"new_token,omitempty"`
}

// Edited is an account after a change, with its token if that is new. The token cannot be read again.
type Edited struct {
	Account
	NewToken string `json:"new_token,omitempty"`
}

func missing(name string) error {
	return &gateway.Refusal{Field: "name", Value: name, Missing: true, Problem: "no such account; `account list` shows them"}
}

// Set adds an account or changes one. Either way, its sessions end.
func (b *Book) Set(ctx context.Context, name string, adding bool, e Edit) (done Edited, err error) {
	b.editing.Lock()
	defer b.editing.Unlock()
	if err = b.Store.Sync(ctx); err != nil {
		return done, err
	}
	s, exists := b.find(name)
	before := s.Account
	switch length := utf8.RuneCountInString(e.Password); {
	case !exists && !adding:
		return done, missing(name)
	case exists && adding:
		return done, &gateway.Refusal{Field: "name", Value: name, Clash: true, Problem: "is taken; change it with `account set`"}
	case !validName.MatchString(name):
		return done, &gateway.Refusal{Field: "name", Value: name, Problem: "must be 1 to 64 letters, digits, dots, hyphens and @"}
	case adding && len(b.List()) >= maxAccounts:
		return done, &gateway.Refusal{Field: "name", Value: name, Problem: fmt.Sprintf("there are %d accounts already", maxAccounts)}
	case e.Role != Viewer && e.Role != Operator && (adding || e.Role != ""):
		return done, &gateway.Refusal{Field: "role", Value: e.Role, Problem: "must be viewer or operator"}
	case e.NewToken && length > 0, !e.NewToken && (adding || length > 0) && (length < leastPassword || length > mostPassword):
		return done, &gateway.Refusal{Field: "password", Problem: fmt.Sprintf("give one of %d to %d characters, or else ask for a token", leastPassword, mostPassword)}
	}
	if s.Name, s.Key, s.Changed = name, rand.Text(), time.Now(); e.Role != "" {
		s.Role = e.Role
	}
	if e.NewToken { // which is random, and so needs no slow hash
		done.NewToken = encoding.EncodeToString([]byte(name)) + "." + rand.Text()
		s.Token, s.Salt, s.Rounds = true, []byte(rand.Text()), 1
		s.Hash = s.hashOf(done.NewToken)
	} else if e.Password != "" {
		s.Token, s.Salt, s.Rounds = false, []byte(rand.Text()), rounds
		s.Hash = s.hashOf(e.Password)
	}
	done.Account = s.Account
	value, _ := json.Marshal(s) // plain data cannot fail
	return done, b.commit(ctx, map[bool]string{true: "account_add", false: "account_set"}[adding], name, value, before, s.Account)
}

// Delete removes an account, and with it its sessions.
func (b *Book) Delete(ctx context.Context, name string) error {
	b.editing.Lock()
	defer b.editing.Unlock()
	if err := b.Store.Sync(ctx); err != nil {
		return err
	}
	s, exists := b.find(name)
	if !exists {
		return missing(name)
	}
	return b.commit(ctx, "account_delete", name, nil, s.Account, Account{})
}

func (b *Book) commit(ctx context.Context, action, name string, value []byte, before, after Account) error {
	shown := func(a Account) (data []byte) {
		if a.Name != "" {
			data, _ = json.Marshal(a) // plain data cannot fail
		}
		return data
	}
	err := b.Store.Commit(ctx, []gateway.Change{{Table: table, Key: name, Value: value}})
	outcome := map[bool]string{true: "done", false: "not confirmed"}[err == nil]
	_ = b.Audit.Write(audit.Entry{Time: time.Now(), Action: action, By: audit.Actor(ctx), Target: name, Outcome: outcome, Before: shown(before), After: shown(after)}) // it waits for the disk
	return err
}
