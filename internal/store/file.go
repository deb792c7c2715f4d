package store

import (
	"cmp"
	"encoding/binary"
	"errors"
	"fmt"
	"hash/crc32"
	"hash/fnv"
	"io/fs"
	"os"
	"path/filepath"
	"runtime/debug"
	"time"

	"go.etcd.io/bbolt"
	bolterrors "go.etcd.io/bbolt/errors"
	"google.golang.org/protobuf/proto"

	"github.com/tilecast/tilecast/internal/host/durable"
	pb "github.com/tilecast/tilecast/proto"
)

// FileName is the store's name in the data folder.
const FileName = "stack.db"

// The file is one bbolt bucket. The key "head" holds a StoreHead, and each key
// of six bytes (station id, sequence number) an Event. Every value is protobuf
// followed by its CRC-32C, since bbolt checks only its own meta pages.
var (
	bucket     = []byte("tilecast")
	headKey    = []byte("head")
	castagnoli = crc32.MakeTable(crc32.Castagnoli)
)

// File is a store on disk.
type File struct{ db *bbolt.DB }

// OpenFile opens the store in dir, or makes it. A damaged one is left untouched.
func OpenFile(dir string) (*File, State, error) {
	path := filepath.Join(dir, FileName)
	if _, err := os.Stat(path); errors.Is(err, fs.ErrNotExist) {
		if err := create(path); err != nil {
			return nil, State{}, fmt.Errorf("--data: cannot make %s: %w", path, err)
		}
	}
	state, err := read(path)
	var db *bbolt.DB
	if err == nil {
		db, err = open(path, false)
	}
	switch _, system := errors.AsType[*fs.PathError](err); {
	case err == nil:
		return &File{db}, state, nil
	case errors.Is(err, bolterrors.ErrTimeout):
		return nil, State{}, fmt.Errorf("--data: %s is in use by another stack; give each its own folder", path)
	case system:
		return nil, State{}, fmt.Errorf("--data: %w", err)
	case errors.Is(err, errFormat):
		return nil, State{}, fmt.Errorf("--data: %s was %w", path, err)
	}
	return nil, State{}, fmt.Errorf("--data: %s is damaged (%w) and was left as it is; restore it, or move it away to start without its events", path, err)
}

func open(path string, readOnly bool) (*bbolt.DB, error) {
	return bbolt.Open(path, 0o600, &bbolt.Options{
		ReadOnly: readOnly, Timeout: 500 * time.Millisecond, PreLoadFreelist: true, FreelistType: bbolt.FreelistMapType,
	})
}

// create gives the file its name only once it is whole, so that an empty or
// headless one is always damage.
func create(path string) error {
	if err := os.MkdirAll(filepath.Dir(path), 0o700); err != nil {
		return err
	}
	fresh := path + ".new"
	db, err := open(fresh, false)
	if err != nil && !errors.Is(err, bolterrors.ErrTimeout) && os.Remove(fresh) == nil {
		db, err = open(fresh, false) // a crash left it half made
	}
	if err != nil {
		return err
	}
	if err := errors.Join((&File{db: db}).Commit(Counts{}, nil), db.Close()); err != nil {
		return err
	}
	if _, err := os.Stat(path); err == nil { // another stack was quicker
		_ = os.Remove(fresh)
		return nil
	}
	return durable.Rename(fresh, path)
}

func read(path string) (state State, err error) {
	if info, err := os.Stat(path); err == nil && info.Size() == 0 {
		return state, errors.New("it is empty")
	}
	// bbolt meets a bad page with a panic, or with a fault in its memory map.
	defer debug.SetPanicOnFault(debug.SetPanicOnFault(true))
	defer func() {
		if cause := recover(); cause != nil {
			err = fmt.Errorf("%v", cause)
		}
	}()
	db, err := open(path, true)
	if err != nil {
		return state, err
	}
	defer db.Close()
	err = db.View(func(tx *bbolt.Tx) error {
		if err := checkPages(path, db.Info().PageSize, tx.Size()); err != nil {
			return err
		}
		if err := readBucket(tx.Bucket(bucket), &state); err != nil {
			return err
		}
		return checkTree(tx)
	})
	return state, err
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

// checkTree finds damage that reading does not meet, but the next write would.
func checkTree(tx *bbolt.Tx) error {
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

func readBucket(b *bbolt.Bucket, state *State) error {
	if b == nil {
		return errors.New("it is not tilecast's")
	}
	var head pb.StoreHead
	if err := unseal(b.Get(headKey), &head); err != nil {
		return fmt.Errorf("head: %w", err)
	}
	if err := checkFormat(&head); err != nil {
		return err
	}
	state.Counts = countsOf(&head)
	err := b.ForEach(func(key, value []byte) error {
		if string(key) == string(headKey) {
			return nil
		}
		e := new(pb.Event)
		if err := unseal(value, e); err != nil {
			return fmt.Errorf("event %.6x: %w", key, err)
		}
		if state.Events = append(state.Events, e); string(key) != string(KeyOf(e).bytes()) || uint64(len(state.Events)) > head.GetEvents() {
			return fmt.Errorf("event %.6x is out of place", key)
		}
		return nil
	})
	if err == nil && uint64(len(state.Events)) != head.GetEvents() {
		err = fmt.Errorf("%d of its %d events are left", len(state.Events), head.GetEvents())
	}
	return err
}

func (k Key) bytes() []byte {
	return binary.BigEndian.AppendUint16(binary.BigEndian.AppendUint32(make([]byte, 0, 6), k.Station), k.Sequence)
}

func put(b *bbolt.Bucket, key []byte, m proto.Message) error {
	value, err := proto.Marshal(m)
	if err != nil {
		return err
	}
	return b.Put(key, binary.BigEndian.AppendUint32(value, crc32.Checksum(value, castagnoli)))
}

func unseal(value []byte, m proto.Message) error {
	n := len(value) - crc32.Size
	if n <= 0 || crc32.Checksum(value[:n], castagnoli) != binary.BigEndian.Uint32(value[n:]) {
		return errors.New("wrong checksum")
	}
	return proto.Unmarshal(value[:n], m)
}

// Commit implements Store.
func (f *File) Commit(counts Counts, events map[Key]*pb.Event) error {
	head := counts.head()
	return f.db.Update(func(tx *bbolt.Tx) error {
		b, err := tx.CreateBucketIfNotExists(bucket)
		if err != nil {
			return err
		}
		var last pb.StoreHead
		if unseal(b.Get(headKey), &last) == nil {
			head.Events = last.GetEvents()
		}
		for k, e := range events {
			key := k.bytes()
			if b.Get(key) != nil {
				head.Events--
			}
			if e == nil {
				err = b.Delete(key)
			} else {
				head.Events++
				err = put(b, key, e)
			}
			if err != nil {
				return err
			}
		}
		return put(b, headKey, head)
	})
}

// Close implements Store.
func (f *File) Close() error { return f.db.Close() }
