package boltcheck

import (
	"bytes"
	"encoding/binary"
	"math/rand/v2"
	"os"
	"path/filepath"
	"testing"

	"go.etcd.io/bbolt"
)

func checkAll(file []byte) error {
	head, err := ReadHead(bytes.NewReader(file))
	if err != nil {
		return err
	}
	return head.Check(bytes.NewReader(file), int64(len(file)))
}

// history uses a database as a log is used, and gives seen the file after each transaction.
func history(t testing.TB, transactions int, seen func(file []byte)) {
	path := filepath.Join(t.TempDir(), "db")
	db, err := bbolt.Open(path, 0o600, &bbolt.Options{NoSync: true, NoFreelistSync: true, PageSize: 1024})
	if err != nil {
		t.Fatal(err)
	}
	defer func() { _ = db.Close() }()
	random := rand.New(rand.NewPCG(1, 1))
	key := func(n int) []byte { return binary.BigEndian.AppendUint64(nil, uint64(n)) }
	first, next := 0, 0
	for range transactions {
		err = db.Update(func(tx *bbolt.Tx) error {
			logs, err := tx.CreateBucketIfNotExists([]byte("logs"))
			for n := random.IntN(30); n > 0 && err == nil; n-- {
				err = logs.Put(key(next), make([]byte, 1<<random.IntN(12)))
				next++
			}
			for n := random.IntN(200) - 160; n > 0 && first < next && err == nil; n-- {
				err = logs.Delete(key(first))
				first++
			}
			return err
		})
		file, errRead := os.ReadFile(path)
		if err != nil || errRead != nil {
			t.Fatal(err, errRead)
		}
		seen(file)
	}
}

func TestWhateverBoltWritesIsSound(t *testing.T) {
	history(t, 150, func(file []byte) {
		if err := checkAll(file); err != nil {
			t.Fatal(err)
		}
		if checkAll(file[:3<<10]) == nil {
			t.Fatal("a file that is cut short passes")
		}
	})
}

func FuzzCheck(f *testing.F) {
	history(f, 2, func(file []byte) { f.Add(file) })
	f.Fuzz(func(t *testing.T, file []byte) {
		if checkAll(file) == nil && len(file) < 3*leastPageSize {
			t.Fatal("a file without a root page passes")
		}
	})
}
