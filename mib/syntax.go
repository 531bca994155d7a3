package mib

import (
	"fmt"
	"math"
	"slices"
	"strings"
	"time"

	"github.com/gosnmp/gosnmp"
)

// A value is one as gosnmp takes it.
type value struct {
	kind gosnmp.Asn1BER
	data any
}

// An object is a scalar or a column, whose value comes from a T. The agent and the MIB's text are both made from these.
type object[T any] struct {
	number             uint32
	name, syntax, text string
	read               func(T) value
}

func clipped(text string) string { return strings.ToValidUTF8(text[:min(len(text), 255)], "") }

func textual[T any](number uint32, name, text string, read func(T) string) object[T] {
	return object[T]{number, name, "TgText", text, func(from T) value { return value{gosnmp.OctetString, clipped(read(from))} }}
}

func gauge[T any, N int | int64 | uint64](number uint32, name, text string, read func(T) N) object[T] {
	return object[T]{number, name, "Gauge32", text, func(from T) value { return value{gosnmp.Gauge32, uint32(min(uint64(read(from)), math.MaxUint32))} }}
}

func identifier[T any](number uint32, name, text string, read func(T) uint32) object[T] {
	return object[T]{number, name, "Unsigned32", text, func(from T) value { return value{gosnmp.Gauge32, read(from)} }}
}

func count[T any](number uint32, name, text string, read func(T) uint64) object[T] {
	return object[T]{number, name, "Counter64", text, func(from T) value { return value{gosnmp.Counter64, read(from)} }}
}

func truth[T any](number uint32, name, text string, read func(T) bool) object[T] {
	return object[T]{number, name, "TruthValue", text, func(from T) value { return value{gosnmp.Integer, map[bool]int{true: 1, false: 2}[read(from)]} }}
}

// choice numbers its names from 1. New ones go at the end.
func choice[T any](number uint32, name, text string, names []string, read func(T) string) object[T] {
	labels := make([]string, len(names))
	for i, label := range names {
		labels[i] = fmt.Sprintf("%s(%d)", label, i+1)
	}
	syntax := "INTEGER { " + strings.Join(labels, ", ") + " }"
	return object[T]{number, name, syntax, text, func(from T) value { return value{gosnmp.Integer, slices.Index(names, read(from)) + 1} }}
}

// moment is a DateAndTime of RFC 2579.
func moment[T any](number uint32, name, text string, read func(T) time.Time) object[T] {
	return object[T]{number, name, "DateAndTime", text, func(from T) value {
		t, sign := read(from).Local(), byte('+')
		_, offset := t.Zone()
		if offset < 0 {
			sign, offset = '-', -offset
		}
		return value{gosnmp.OctetString, []byte{
			byte(t.Year() >> 8), byte(t.Year()), byte(t.Month()), byte(t.Day()), byte(t.Hour()), byte(t.Minute()), byte(t.Second()), byte(t.Nanosecond() / 1e8),
			sign, byte(offset / 3600), byte(offset / 60 % 60),
		}}
	}}
}

// A branch is a group of scalars, or a table, directly below tgObjects.
type branch interface {
	plant(t *tree, objects oid, from *source)
	// describe returns its definitions, and the names of those that can be read.
	describe() (text string, readable []string)
}

type scalars struct {
	number  uint32
	name    string
	objects []object[*source]
}

func (s scalars) plant(t *tree, objects oid, from *source) {
	for _, o := range s.objects {
		name := objects.with(s.number, o.number)
		t.objects, t.leaves = append(t.objects, name), append(t.leaves, leaf{name.with(0), o.read(from)})
	}
}

// A table's first column is its index, which is a number or a name.
type table[Row any] struct {
	number     uint32
	stem, text string
	rows       func(*source) []Row
	columns    []object[Row]
}

func (b table[Row]) column(objects oid, column object[Row]) oid {
	return objects.with(b.number, 1, column.number)
}

func (b table[Row]) index(row Row) oid {
	key := b.columns[0].read(row).data
	name, named := key.(string)
	if !named {
		return oid{key.(uint32)}
	}
	index := oid{uint32(min(len(name), maxName))}
	for _, octet := range []byte(name[:index[0]]) {
		index = append(index, uint32(octet))
	}
	return index
}

// maxName keeps a name within the 128 parts of an OID.
const maxName = 100

func (b table[Row]) plant(t *tree, objects oid, from *source) {
	rows := b.rows(from)
	for _, c := range b.columns[1:] {
		name := b.column(objects, c)
		t.objects = append(t.objects, name)
		for _, row := range rows {
			t.leaves = append(t.leaves, leaf{name.with(b.index(row)...), c.read(row)})
		}
	}
}
