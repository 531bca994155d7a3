package mib

import (
	"slices"
	"sort"
	"strconv"
	"strings"
	"time"

	"github.com/gosnmp/gosnmp"
)

// maxBindings is more than any message holds.
const maxBindings = maxMessage / 8

type oid []uint32

func parseOID(text string) (o oid) {
	for part := range strings.SplitSeq(strings.TrimPrefix(text, "."), ".") {
		n, _ := strconv.ParseUint(part, 10, 32) // gosnmp has written it
		o = append(o, uint32(n))
	}
	return o
}

func (o oid) with(more ...uint32) oid { return slices.Concat(o, more) }

func (o oid) String() string {
	var text []byte
	for _, n := range o {
		text = strconv.AppendUint(append(text, '.'), uint64(n), 10)
	}
	return string(text)
}

// A tree is every instance at one moment, in order, and the objects that they are of.
type tree struct {
	leaves  []leaf
	objects []oid
}

type leaf struct {
	name oid
	value
}

func (l leaf) binding() gosnmp.SnmpPDU {
	return gosnmp.SnmpPDU{Name: l.name.String(), Type: l.kind, Value: l.data}
}

func (t tree) find(name string) (int, bool) {
	return slices.BinarySearchFunc(t.leaves, parseOID(name), func(l leaf, o oid) int { return slices.Compare(l.name, o) })
}

// get is RFC 3416 4.2.1.
func (t tree) get(name string) gosnmp.SnmpPDU {
	if i, found := t.find(name); found {
		return t.leaves[i].binding()
	}
	if asked := parseOID(name); slices.ContainsFunc(t.objects, func(o oid) bool { return slices.Equal(o, asked[:min(len(o), len(asked))]) }) {
		return gosnmp.SnmpPDU{Name: name, Type: gosnmp.NoSuchInstance}
	}
	return gosnmp.SnmpPDU{Name: name, Type: gosnmp.NoSuchObject}
}

// next is 4.2.2.
func (t tree) next(name string) gosnmp.SnmpPDU {
	i, found := t.find(name)
	if found {
		i++
	}
	if i == len(t.leaves) {
		return gosnmp.SnmpPDU{Name: name, Type: gosnmp.EndOfMibView}
	}
	return t.leaves[i].binding()
}

// bulk is 4.2.3. It stops after the first round in which every repeater is at the end.
func (t tree) bulk(asked []gosnmp.SnmpPDU, nonRepeaters, repetitions int) (bindings []gosnmp.SnmpPDU) {
	nonRepeaters = min(nonRepeaters, len(asked))
	for _, b := range asked[:nonRepeaters] {
		bindings = append(bindings, t.next(b.Name))
	}
	round := slices.Clone(asked[nonRepeaters:])
	for more := len(round) > 0; more && repetitions > 0 && len(bindings) < maxBindings; repetitions-- {
		more = false
		for i := range round {
			round[i] = t.next(round[i].Name)
			more = more || round[i].Type != gosnmp.EndOfMibView
		}
		bindings = append(bindings, round...)
	}
	return bindings
}

// answer fills in a response to a request whose sender is trusted, and encodes it within a size.
func (a *Agent) answer(engine authority, request, response *gosnmp.SnmpPacket, size int) []byte {
	if time.Since(a.treeAt) > viewAge || a.treeOf != engine.id {
		a.tree, a.treeAt, a.treeOf = a.grow(engine), time.Now(), engine.id
	}
	response.PDUType, response.RequestID = gosnmp.GetResponse, request.RequestID
	asked := request.Variables[:min(len(request.Variables), maxBindings)] // those alone are too big
	switch request.PDUType {
	case gosnmp.GetRequest, gosnmp.GetNextRequest:
		find := map[bool]func(string) gosnmp.SnmpPDU{true: a.tree.get, false: a.tree.next}[request.PDUType == gosnmp.GetRequest]
		for _, b := range asked {
			response.Variables = append(response.Variables, find(b.Name))
		}
	case gosnmp.GetBulkRequest:
		response.Variables = a.tree.bulk(asked, int(request.NonRepeaters), int(request.MaxRepetitions))
	case gosnmp.SetRequest:
		response.Error, response.ErrorIndex, response.Variables = gosnmp.NoAccess, uint8(min(len(asked), 1)), asked
	default:
		a.malformed.Inc()
		return nil
	}
	a.requests.Inc()
	all := response.Variables
	encode := func(n int) []byte {
		response.Variables = all[:n]
		if data, err := response.MarshalMsg(); err == nil && len(data) <= size {
			return data
		}
		return nil
	}
	if data := encode(len(all)); data != nil {
		return data
	}
	if request.PDUType == gosnmp.GetBulkRequest { // which is cut short instead
		if fitting := sort.Search(len(all), func(n int) bool { return encode(n+1) == nil }); fitting > 0 {
			return encode(fitting)
		}
	}
	response.Error, response.ErrorIndex = gosnmp.TooBig, 0
	return encode(0)
}
