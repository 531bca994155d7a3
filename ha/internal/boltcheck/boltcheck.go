// Package boltcheck verifies the structure of a bbolt file without mapping it.
//
// bbolt trusts its file. It follows a damaged page into a fault or a panic, on a
// goroutine of its own where nothing can recover, and its own checker does the same.
package boltcheck

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"hash/fnv"
	"io"
	"math"
)

// The layout of version 2 of bbolt's file.
const (
	magic        = 0xED0CDAED
	version      = 2
	headerSize   = 16 // of a page: its number (8), kind (2), count of elements (2) and further pages (4)
	elementSize  = 16
	bucketSize   = 16 // of a bucket: its root page (8) and a sequence (8)
	metaSize     = 64
	branchPage   = 0x01
	leafPage     = 0x02
	freelistPage = 0x10
	bucketFlag   = 0x01

	leastPageSize, mostPageSize = 1 << 10, 1 << 16
	maxDepth                    = 64
)

var order = binary.NativeEndian

// A Head is what the newest sound one of a file's two meta pages says.
type Head struct {
	// Transaction changes with each write.
	Transaction uint64
	// Single says that the other meta page is damaged. If that was the newer, the last write is lost.
	Single bool

	pageSize, root, freelist, pages uint64
}

func readMeta(file io.ReaderAt, offset uint64) (Head, bool) {
	meta := make([]byte, metaSize)
	if _, err := file.ReadAt(meta, int64(offset)+headerSize); err != nil {
		return Head{}, false
	}
	sum := fnv.New64a()
	_, _ = sum.Write(meta[:metaSize-8]) // a hash cannot fail
	head := Head{
		pageSize: uint64(order.Uint32(meta[8:])), root: order.Uint64(meta[16:]), freelist: order.Uint64(meta[32:]),
		pages: order.Uint64(meta[40:]), Transaction: order.Uint64(meta[48:]),
	}
	ours := order.Uint32(meta) == magic && order.Uint32(meta[4:]) == version
	sized := head.pageSize >= leastPageSize && head.pageSize <= mostPageSize
	return head, ours && sized && order.Uint64(meta[metaSize-8:]) == sum.Sum64()
}

// ReadHead reads a file's meta pages.
func ReadHead(file io.ReaderAt) (Head, error) {
	first, firstSound := readMeta(file, 0)
	var second Head
	secondSound := false
	for size := uint64(leastPageSize); size <= mostPageSize && !secondSound; size *= 2 {
		second, secondSound = readMeta(file, size)
		secondSound = secondSound && second.pageSize == size
	}
	if !firstSound && !secondSound {
		return Head{}, errors.New("it does not begin as a database does")
	}
	head := first
	if !firstSound || secondSound && second.Transaction > first.Transaction {
		head = second
	}
	head.Single = firstSound != secondSound
	return head, nil
}

// Check visits every page that is in use, in a file of that size.
func (h Head) Check(file io.ReaderAt, size int64) error {
	if h.pages > uint64(size)/h.pageSize {
		return fmt.Errorf("it is cut short, to %d of %d octets", size, h.pages*h.pageSize)
	}
	w := walk{Head: h, file: file, seen: make([]bool, h.pages)}
	if h.freelist != math.MaxUint64 {
		page, err := w.read(h.freelist)
		if err != nil {
			return err
		}
		if order.Uint16(page[8:]) != freelistPage {
			return unreadable(h.freelist)
		}
	}
	return w.tree(h.root, nil, nil, 0)
}

type walk struct {
	Head
	file io.ReaderAt
	seen []bool
}

func unreadable(page uint64) error { return fmt.Errorf("page %d cannot be read", page) }

// read returns a page with those that continue it. No page may be reached twice.
func (w *walk) read(number uint64) ([]byte, error) {
	if number < 2 || number >= w.pages {
		return nil, unreadable(number)
	}
	header := make([]byte, headerSize)
	if _, err := w.file.ReadAt(header, int64(number*w.pageSize)); err != nil {
		return nil, err
	}
	last := number + uint64(order.Uint32(header[12:]))
	if order.Uint64(header) != number || last >= w.pages {
		return nil, unreadable(number)
	}
	for n := number; n <= last; n++ {
		if w.seen[n] {
			return nil, unreadable(n)
		}
		w.seen[n] = true
	}
	page := make([]byte, (last-number+1)*w.pageSize)
	_, err := w.file.ReadAt(page, int64(number*w.pageSize))
	return page, err
}

// tree checks a page and those below it. Their keys must lie from least up to, but not including, limit.
func (w *walk) tree(number uint64, least, limit []byte, depth int) error {
	page, err := w.read(number)
	if err != nil {
		return err
	}
	return w.node(number, page, least, limit, depth)
}

func (w *walk) node(number uint64, page, least, limit []byte, depth int) error {
	elements, sound := elementsOf(page)
	if !sound || depth > maxDepth {
		return unreadable(number)
	}
	for i, e := range elements {
		next := limit
		if i+1 < len(elements) {
			next = elements[i+1].key
		}
		var err error
		switch {
		case bytes.Compare(e.key, least) < 0, next != nil && bytes.Compare(e.key, next) >= 0:
			err = unreadable(number)
		case e.branch:
			err = w.tree(e.child, e.key, next, depth+1)
		case e.bucket && len(e.value) < bucketSize:
			err = unreadable(number)
		case e.bucket && order.Uint64(e.value) == 0: // a small bucket has its page within its value
			err = w.node(number, e.value[bucketSize:], nil, nil, depth+1)
		case e.bucket:
			err = w.tree(order.Uint64(e.value), nil, nil, depth+1)
		}
		if err != nil {
			return err
		}
	}
	return nil
}

type element struct {
	key, value     []byte
	child          uint64
	branch, bucket bool
}

// elementsOf relies on keys and values following the table of elements, and each other, without a gap.
func elementsOf(page []byte) (elements []element, sound bool) {
	if len(page) < headerSize {
		return nil, false
	}
	kind, count := order.Uint16(page[8:]), uint64(order.Uint16(page[10:]))
	next := headerSize + count*elementSize
	if kind != leafPage && (kind != branchPage || count == 0) || next > uint64(len(page)) {
		return nil, false
	}
	for i := range count {
		at := headerSize + i*elementSize
		field := func(n uint64) uint64 { return uint64(order.Uint32(page[at+4*n:])) }
		e := element{bucket: field(0)&bucketFlag != 0}
		offset, keySize, valueSize := field(1), field(2), field(3)
		if kind == branchPage {
			e = element{branch: true, child: order.Uint64(page[at+8:])}
			offset, keySize, valueSize = field(0), field(1), 0
		}
		if at+offset != next || keySize == 0 || next+keySize+valueSize > uint64(len(page)) {
			return nil, false
		}
		e.key, e.value = page[next:][:keySize], page[next+keySize:][:valueSize]
		next += keySize + valueSize
		elements = append(elements, e)
	}
	return elements, true
}
