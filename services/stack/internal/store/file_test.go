package store

import (
	"bytes"
	"math/rand/v2"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"go.etcd.io/bbolt"
	"google.golang.org/protobuf/proto"

	pb "github.com/tilecast/tilecast/proto"
	"github.com/tilecast/tilecast/services/stack/internal/events"
)

var (
	keepAll = Retention{Age: 100 * 365 * 24 * time.Hour, Bytes: 1 << 40}
	counts  = events.Counts{StationID: 7, Next: 100, Reserved: 356}
)

func event(sequence int) *pb.Event {
	return &pb.Event{StationId: 7, SequenceNumber: uint32(sequence), Denm: bytes.Repeat([]byte{byte(sequence)}, 100)}
}

// filled returns the folder of a store with events 1 to 99.
func filled(t *testing.T) string {
	dir := t.TempDir()
	f, _, err := OpenFile(dir, keepAll)
	if err != nil {
		t.Fatal(err)
	}
	defer f.Close()
	all := map[events.Key]*pb.Event{}
	for i := range 100 {
		all[events.KeyOf(event(i))] = event(i)
	}
	for _, changes := range []map[events.Key]*pb.Event{all, {events.KeyOf(event(0)): nil, events.KeyOf(event(1)): event(1), {Station: 8}: nil}} {
		if err := f.Commit(&events.Write{Counts: counts, Events: changes}); err != nil {
			t.Fatal(err)
		}
	}
	return dir
}

func whole(state events.State) bool {
	for i, e := range state.Events {
		if !proto.Equal(e, event(i+1)) {
			return false
		}
	}
	return len(state.Events) == 99 && state.Counts == counts
}

func TestAFileGivesBackWhatWasCommittedToOneStackOnly(t *testing.T) {
	dir := filled(t)
	f, state, err := OpenFile(dir, keepAll)
	if err != nil || !whole(state) {
		t.Fatalf("%v, %d events, %+v", err, len(state.Events), state.Counts)
	}
	defer f.Close()
	if _, _, err := OpenFile(dir, keepAll); err == nil || !strings.Contains(err.Error(), "in use by another stack") {
		t.Errorf("a second stack: %v", err)
	}
}

func TestDamageIsRefusedByNameAndLeftUntouched(t *testing.T) {
	good, _ := os.ReadFile(filepath.Join(filled(t), FileName))
	damaged := [][]byte{{}, []byte("not a store"), good[:5000], good[:3*4096], make([]byte, len(good))}
	random := rand.New(rand.NewPCG(1, 2))
	for range 300 {
		b := bytes.Clone(good)
		at := random.IntN(len(b)/4096)*4096 + random.IntN([]int{80, 4096}[random.IntN(2)])
		b[at] ^= 1 << random.IntN(8)
		damaged = append(damaged, b)
	}
	refused := 0
	for i, content := range damaged {
		path := filepath.Join(t.TempDir(), FileName)
		if err := os.WriteFile(path, content, 0o600); err != nil {
			t.Fatal(err)
		}
		f, state, err := OpenFile(filepath.Dir(path), keepAll)
		if err == nil { // the bit lay in unused space
			if f.Close(); !whole(state) {
				t.Errorf("case %d: opened, with %d events", i, len(state.Events))
			}
			continue
		}
		refused++
		if after, _ := os.ReadFile(path); !strings.Contains(err.Error(), path+" is damaged") || !bytes.Equal(after, content) {
			t.Errorf("case %d: %v; untouched: %v", i, err, bytes.Equal(after, content))
		}
	}
	if refused < 30 {
		t.Errorf("only %d were refused: the damage misses the data", refused)
	}
}

func TestALaterFormatIsRefused(t *testing.T) {
	dir := filled(t)
	db, err := open(filepath.Join(dir, FileName), false)
	if err != nil {
		t.Fatal(err)
	}
	_ = db.Update(func(tx *bbolt.Tx) error { return put(tx.Bucket(bucket), headKey, &pb.StoreHead{Format: Format + 1}) })
	db.Close()
	if _, _, err := OpenFile(dir, keepAll); err == nil || !strings.Contains(err.Error(), "later version") {
		t.Errorf("got %v", err)
	}
}
