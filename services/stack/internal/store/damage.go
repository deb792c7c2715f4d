package store

import (
	"cmp"
	"encoding/binary"
	"fmt"
	"hash/fnv"
	"os"
	"runtime/debug"

	"go.etcd.io/bbolt"
)

// guarded runs f. bbolt meets a bad page with a panic, or with a fault in its memory map.
func guarded(f func() error) (err error) {
	defer debug.SetPanicOnFault(debug.SetPanicOnFault(true))
	defer func() {
		if cause := recover(); cause != nil {
			err = fmt.Errorf("%v", cause)
		}
	}()
	return f()
}

// checkPages finds a file that was cut short, and a bad meta page, for which
// bbolt would quietly go back one commit.
func checkPages(path string, pageSize int, size int64) error {
	f, err := os.Open(path)
	if err != nil {
		return err
	}
	defer f.Close()
	if info, err := f.Stat(); err == nil && info.Size() < size {
		return fmt.Errorf("it has %d of its %d bytes", info.Size(), size)
	}
	for page := range 2 {
		const header, summed = 16, 56
		var meta [summed + 8]byte
		if _, err := f.ReadAt(meta[:], int64(page*pageSize+header)); err != nil {
			return err
		}
		sum := fnv.New64a()
		sum.Write(meta[:summed])
		if sum.Sum64() != binary.NativeEndian.Uint64(meta[summed:]) {
			return fmt.Errorf("meta page %d has a wrong checksum", page)
		}
	}
	return nil
}

// checkTree finds damage that reading does not meet, but the next write would. A
// file with a long history is not read whole, since warnings wait meanwhile.
func checkTree(tx *bbolt.Tx) error {
	const maxChecked = 64 << 20
	if tx.Size() > maxChecked {
		return nil
	}
	pages := int(tx.Size()) / tx.DB().Info().PageSize
	for id := 2; id < pages; id++ { // bbolt's own check would count through any length
		page, err := tx.Page(id)
		if err != nil {
			return err
		}
		if page.Type != "free" {
			if id += page.OverflowCount; id >= pages {
				return fmt.Errorf("page %d runs past the end", page.ID)
			}
		}
	}
	var first error
	for err := range tx.Check() {
		first = cmp.Or(first, err)
	}
	return first
}
