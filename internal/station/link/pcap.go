package link

import (
	"encoding/binary"
	"fmt"
	"io"
	"log/slog"
	"sync"

	"github.com/tilecast/tilecast/internal/host/clock"
)

// Recorder is a [Link] that writes each frame that another sends or hears to a
// pcap file, as Ethernet. A frame is one write, so the file can be read as it grows.
type Recorder struct {
	Link
	clock clock.Clock
	log   *slog.Logger

	mu                   sync.Mutex
	file                 io.Writer
	record               []byte
	err                  error
	recorded, unrecorded uint64
}

// NewRecorder records the frames of inner, which is nil where there is no radio:
// frames are then recorded and go nowhere. The clock and the log may be nil.
// Closing the recorder closes inner, and file if that can be closed.
func NewRecorder(inner Link, file io.Writer, c clock.Clock, log *slog.Logger) (*Recorder, error) {
	if inner == nil {
		inner = void(RandomAddress())
	}
	if log == nil {
		log = slog.New(slog.DiscardHandler)
	}
	// Not pcapgo: its tables of protocols would cost every process 5 MB.
	const magic, version, ethernetLink = 0xa1b2c3d4, 2 | 4<<16, 1
	if _, err := file.Write(appendWords(nil, magic, version, 0, 0, largestFrame+ethernetHeaderLen, ethernetLink)); err != nil {
		return nil, fmt.Errorf("pcap: %w", err)
	}
	return &Recorder{Link: inner, clock: clock.OrSystem(c), log: log, file: file}, nil
}

func appendWords(b []byte, words ...uint32) []byte {
	for _, word := range words {
		b = binary.LittleEndian.AppendUint32(b, word)
	}
	return b
}

// Record writes a frame, such as one that took another path than the link. A
// file that fails is given up, with an error in the log: the radio goes on.
func (r *Recorder) Record(f Frame) {
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.err == nil {
		f.Payload = f.Payload[:min(len(f.Payload), largestFrame)]
		now, length := r.clock.Now(), uint32(ethernetHeaderLen+len(f.Payload))
		r.record = appendEthernet(appendWords(r.record[:0], uint32(now.Unix()), uint32(now.Nanosecond()/1000), length, length), f)
		if _, r.err = r.file.Write(r.record); r.err == nil {
			r.recorded++
			return
		}
		r.log.Error("the pcap file cannot be written; recording ends", "error", r.err)
	}
	r.unrecorded++
}

// Send implements [Link]. A frame that the radio refuses is not recorded.
func (r *Recorder) Send(f Frame) error {
	if err := r.Link.Send(f); err != nil {
		return err
	}
	f.Source = r.Address()
	r.Record(f)
	return nil
}

// Listen implements [Link].
func (r *Recorder) Listen(receive func(Frame)) {
	r.Link.Listen(func(f Frame) {
		r.Record(f)
		if receive != nil {
			receive(f)
		}
	})
}

// Counters returns the counts of frames "recorded" and "drop_unrecorded", beside
// those of the link.
func (r *Recorder) Counters() map[string]uint64 {
	counters := Counters(r.Link)
	r.mu.Lock()
	defer r.mu.Unlock()
	counters["recorded"], counters["drop_unrecorded"] = r.recorded, r.unrecorded
	return counters
}

// State returns the state of the link.
func (r *Recorder) State() State { return StateOf(r.Link) }

// Close implements [Link].
func (r *Recorder) Close() error {
	err := r.Link.Close()
	r.mu.Lock()
	defer r.mu.Unlock()
	if file, ok := r.file.(io.Closer); ok {
		if closeErr := file.Close(); err == nil {
			err = closeErr
		}
	}
	r.file, r.err = nil, ErrClosed
	return err
}

// void is a link that reaches nobody.
type void Address

func (v void) Address() Address { return Address(v) }
func (void) Send(Frame) error   { return nil }
func (void) Listen(func(Frame)) {}
func (void) Load() Load         { return Load{Estimated: true} }
func (void) Close() error       { return nil }
