package store

import (
	"encoding/binary"
	"errors"
	"fmt"
	"hash/crc32"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"time"

	"go.etcd.io/bbolt"
	bolterrors "go.etcd.io/bbolt/errors"
	"google.golang.org/protobuf/proto"

	"github.com/tilecast/tilecast/internal/host/durable"
	pb "github.com/tilecast/tilecast/proto"
	"github.com/tilecast/tilecast/services/stack/internal/events"
)

// FileName is the store's name in the data folder.
const FileName = "stack.db"

// The file is bbolt's. In the bucket "tilecast" the key "head" holds a StoreHead,
// and each key of six bytes (station id, sequence number) an Event. The buckets
// "pages" and "summaries" hold the history, by page number. Every value is
// protobuf followed by its CRC-32C, since bbolt checks only its own meta pages.
var (
	bucket, pagesBucket, summariesBucket = []byte("tilecast"), []byte("pages"), []byte("summaries")

	headKey    = []byte("head")
	castagnoli = crc32.MakeTable(crc32.Castagnoli)
)

// File is a store on disk.
type File struct {
	*history
	db *bbolt.DB
}

// OpenFile opens the store in dir, or makes it. A damaged one is left untouched.
func OpenFile(dir string, keep Retention) (*File, events.State, error) {
	var none events.State
	path := filepath.Join(dir, FileName)
	if _, err := os.Stat(path); errors.Is(err, fs.ErrNotExist) {
		if err := create(path); err != nil {
			return nil, none, fmt.Errorf("--data: cannot make %s: %w", path, err)
		}
	}
	f := new(File)
	head, stored, err := read(path)
	if err == nil {
		f.db, err = open(path, false)
	}
	switch _, system := errors.AsType[*fs.PathError](err); {
	case err == nil:
		f.history = newHistory(f, keep, head)
		return f, events.State{Counts: countsOf(head), Events: stored}, nil
	case errors.Is(err, bolterrors.ErrTimeout):
		return nil, none, fmt.Errorf("--data: %s is in use by another stack; give each its own folder", path)
	case system:
		return nil, none, fmt.Errorf("--data: %w", err)
	case errors.Is(err, errFormat):
		return nil, none, fmt.Errorf("--data: %s was %w", path, err)
	}
	return nil, none, fmt.Errorf("--data: %s is damaged (%w) and was left as it is; restore it, or move it away to start without its events", path, err)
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
	if err := errors.Join(db.Update(func(tx *bbolt.Tx) error { return putEvents(tx, &pb.StoreHead{Format: Format}, nil) }), db.Close()); err != nil {
		return err
	}
	if _, err := os.Stat(path); err == nil { // another stack was quicker
		_ = os.Remove(fresh)
		return nil
	}
	return durable.Rename(fresh, path)
}

func read(path string) (head *pb.StoreHead, stored []*pb.Event, err error) {
	if info, err := os.Stat(path); err == nil && info.Size() == 0 {
		return nil, nil, errors.New("it is empty")
	}
	err = guarded(func() error {
		db, err := open(path, true)
		if err != nil {
			return err
		}
		defer db.Close()
		return db.View(func(tx *bbolt.Tx) (err error) {
			if err := checkPages(path, db.Info().PageSize, tx.Size()); err != nil {
				return err
			}
			if head, stored, err = readEvents(tx.Bucket(bucket)); err != nil {
				return err
			}
			return checkTree(tx)
		})
	})
	return head, stored, err
}

func readEvents(b *bbolt.Bucket) (*pb.StoreHead, []*pb.Event, error) {
	if b == nil {
		return nil, nil, errors.New("it is not tilecast's")
	}
	head := new(pb.StoreHead)
	if err := unseal(b.Get(headKey), head); err != nil {
		return nil, nil, fmt.Errorf("head: %w", err)
	}
	if err := checkFormat(head); err != nil {
		return nil, nil, err
	}
	var stored []*pb.Event
	err := b.ForEach(func(key, value []byte) error {
		if string(key) == string(headKey) {
			return nil
		}
		e := new(pb.Event)
		if err := unseal(value, e); err != nil {
			return fmt.Errorf("event %.6x: %w", key, err)
		}
		if stored = append(stored, e); string(key) != string(eventKey(events.KeyOf(e))) || uint64(len(stored)) > head.GetEvents() {
			return fmt.Errorf("event %.6x is out of place", key)
		}
		return nil
	})
	if err == nil && uint64(len(stored)) != head.GetEvents() {
		err = fmt.Errorf("%d of its %d events are left", len(stored), head.GetEvents())
	}
	return head, stored, err
}

func eventKey(k events.Key) []byte {
	return binary.BigEndian.AppendUint16(binary.BigEndian.AppendUint32(make([]byte, 0, 6), k.Station), k.Sequence)
}

func pageKey(number uint64) []byte { return binary.BigEndian.AppendUint64(nil, number) }

func put(b *bbolt.Bucket, key []byte, m proto.Message) error {
	value, err := proto.Marshal(m)
	if err != nil {
		return err
	}
	return b.Put(key, seal(value))
}

func seal(value []byte) []byte {
	return binary.BigEndian.AppendUint32(value, crc32.Checksum(value, castagnoli))
}

func unseal(value []byte, m proto.Message) error {
	n := len(value) - crc32.Size
	if n <= 0 || crc32.Checksum(value[:n], castagnoli) != binary.BigEndian.Uint32(value[n:]) {
		return errors.New("wrong checksum")
	}
	return proto.Unmarshal(value[:n], m)
}

// Commit implements Store.
func (f *File) Commit(w *events.Write) error {
	pages, err := f.prepare(w.History)
	if err != nil {
		return err
	}
	err = guarded(func() error {
		return f.db.Update(func(tx *bbolt.Tx) error {
			return errors.Join(putEvents(tx, headOf(w.Counts, pages.nextPage), w.Events), putPages(tx, pages))
		})
	})
	if err == nil {
		f.committed(pages)
	}
	return err
}

func putEvents(tx *bbolt.Tx, head *pb.StoreHead, changes map[events.Key]*pb.Event) error {
	b, err := tx.CreateBucketIfNotExists(bucket)
	if err != nil {
		return err
	}
	var last pb.StoreHead
	if unseal(b.Get(headKey), &last) == nil {
		head.Events = last.GetEvents()
	}
	for k, e := range changes {
		key := eventKey(k)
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
}

func putPages(tx *bbolt.Tx, c pageChanges) error {
	if len(c.put)+len(c.deleted) == 0 {
		return nil
	}
	pages, err := tx.CreateBucketIfNotExists(pagesBucket)
	if err != nil {
		return err
	}
	summaries, err := tx.CreateBucketIfNotExists(summariesBucket)
	if err != nil {
		return err
	}
	for _, number := range c.deleted {
		err = errors.Join(err, pages.Delete(pageKey(number)), summaries.Delete(pageKey(number)))
	}
	for _, p := range c.put {
		key := pageKey(p.summary.GetPage())
		err = errors.Join(err, pages.Put(key, seal(slices.Clip(p.body))), put(summaries, key, p.summary))
	}
	return err
}

// view reads one of the history's buckets, which the first entry has made.
func (f *File) view(name []byte, read func(*bbolt.Bucket) error) error {
	return guarded(func() error {
		return f.db.View(func(tx *bbolt.Tx) error {
			if b := tx.Bucket(name); b != nil {
				return read(b)
			}
			return fmt.Errorf("%s is damaged: its history is missing", f.db.Path())
		})
	})
}

func (f *File) readSummaries() (all []*pb.PageSummary, err error) {
	err = f.view(summariesBucket, func(b *bbolt.Bucket) error {
		return b.ForEach(func(_, value []byte) error {
			all = append(all, new(pb.PageSummary))
			return unseal(value, all[len(all)-1])
		})
	})
	return all, err
}

func (f *File) readPage(number uint64) (*pb.HistoryPage, error) {
	p := new(pb.HistoryPage)
	return p, f.view(pagesBucket, func(b *bbolt.Bucket) error {
		if value := b.Get(pageKey(number)); value != nil {
			return unseal(value, p)
		}
		return nil
	})
}

// MaxRecord implements Store.
func (f *File) MaxRecord() int { return 0 }

// Close implements Store.
func (f *File) Close() error { return f.db.Close() }
