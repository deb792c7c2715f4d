package store

import (
	"cmp"
	"fmt"
	"hash/crc32"
	"math"
	"slices"
	"sync"
	"time"

	"google.golang.org/protobuf/proto"

	"github.com/tilecast/tilecast/internal/host/clock"
	pb "github.com/tilecast/tilecast/proto"
)

// The history is numbered pages of entries, each with a summary. A write appends
// to the last page and stores it again. The summaries are all in memory, so a
// query reads only the pages that it needs, and retention deletes whole pages.
const (
	pageBytes = 16 << 10
	// maxDeleted is how many pages one write deletes, so that a lowered limit holds up no warning.
	maxDeleted = 64

	// An answer ends at any of these. The last keeps it within what NATS carries between brokers.
	maxEntries, maxPagesRead, maxAnswerBytes = 1000, 128, 512 << 10
	// A position in the history is its page's number above so many bits, and its index in that page.
	indexBits = 16
)

// Retention says how much history is kept. The oldest goes first.
type Retention struct {
	Age   time.Duration
	Bytes int64
	Clock clock.Clock
}

// pageReader is how a store gives its history back.
type pageReader interface {
	readSummaries() ([]*pb.PageSummary, error)
	// readPage returns an empty page for one that has been deleted.
	readPage(number uint64) (*pb.HistoryPage, error)
}

type page struct {
	summary *pb.PageSummary
	// body is a HistoryPage in binary.
	body []byte
}

// pageChanges is the history's part of one write.
type pageChanges struct {
	put      []page
	deleted  []uint64
	nextPage uint64
}

type history struct {
	Retention
	reader pageReader
	// firstPage is the first that this leader wrote. Those before it are loaded
	// beside its first writes, so that a long history does not delay a takeover.
	firstPage uint64
	loading   sync.Mutex

	mu     sync.Mutex
	loaded bool
	// summaries is in the order of the pages. A summary is replaced, never changed.
	summaries []*pb.PageSummary
	bytes     int64
	last      page
	nextPage  uint64
}

func newHistory(reader pageReader, keep Retention, head *pb.StoreHead) *history {
	keep.Clock = clock.OrSystem(keep.Clock)
	return &history{Retention: keep, reader: reader, firstPage: head.GetNextPage(), nextPage: head.GetNextPage(), loaded: head.GetNextPage() == 0}
}

// load reads the summaries of earlier leaders, unless that is done. The caller holds h.loading.
func (h *history) load() error {
	h.mu.Lock()
	loaded := h.loaded
	h.mu.Unlock()
	if loaded {
		return nil
	}
	earlier, err := h.reader.readSummaries()
	if err != nil {
		return err
	}
	earlier = slices.DeleteFunc(earlier, func(s *pb.PageSummary) bool { return s.GetPage() >= h.firstPage })
	slices.SortFunc(earlier, func(a, b *pb.PageSummary) int { return cmp.Compare(a.GetPage(), b.GetPage()) })
	h.mu.Lock()
	defer h.mu.Unlock()
	for _, s := range earlier {
		h.bytes += int64(s.GetBytes())
	}
	h.summaries, h.loaded = append(earlier, h.summaries...), true
	return nil
}

// oldest returns the time before which nothing is kept.
func (h *history) oldest() int64 { return h.Clock.Now().Add(-h.Age).UnixMilli() }

// prepare returns what a write must store to add entries and keep the retention.
// It changes nothing, so a write that fails can be prepared again.
func (h *history) prepare(entries []*pb.HistoryEntry) (pageChanges, error) {
	h.mu.Lock()
	defer h.mu.Unlock()
	if !h.loaded && h.loading.TryLock() {
		go func() {
			defer h.loading.Unlock()
			_ = h.load() // the next write tries again, and a query reports the error
		}()
	}
	c := pageChanges{nextPage: h.nextPage}
	for i, left := 0, h.bytes; h.loaded && i < min(len(h.summaries), maxDeleted); i++ {
		s := h.summaries[i]
		if left <= h.Bytes && s.GetLatest() >= h.oldest() {
			break
		}
		c.deleted, left = append(c.deleted, s.GetPage()), left-int64(s.GetBytes())
	}
	if len(entries) > 0 && h.last.summary != nil && !slices.Contains(c.deleted, h.last.summary.GetPage()) {
		c.put = []page{{proto.CloneOf(h.last.summary), slices.Clip(h.last.body)}}
	}
	for _, entry := range entries {
		// Messages that follow each other read as one, with their lists joined.
		encoded, err := proto.Marshal(&pb.HistoryPage{Entries: []*pb.HistoryEntry{entry}})
		if err != nil {
			return c, err
		}
		if len(c.put) == 0 || !c.put[len(c.put)-1].takes(entry, len(encoded)) {
			c.put = append(c.put, page{summary: &pb.PageSummary{Page: c.nextPage, Earliest: entry.GetTime(), Latest: entry.GetTime()}})
			c.nextPage++
		}
		c.put[len(c.put)-1].add(entry, encoded)
	}
	return c, nil
}

// takes reports whether an entry fits. A page spans a day at most, so that no entry long outlives the retention.
func (p *page) takes(entry *pb.HistoryEntry, size int) bool {
	return len(p.body)+size <= pageBytes && entry.GetTime()-p.summary.GetEarliest() < (24*time.Hour).Milliseconds()
}

func (p *page) add(entry *pb.HistoryEntry, encoded []byte) {
	s, request := p.summary, entry.GetEvent().GetRequest()
	p.body = append(p.body, encoded...)
	s.Bytes, s.Earliest, s.Latest = uint64(len(p.body)), min(s.GetEarliest(), entry.GetTime()), max(s.GetLatest(), entry.GetTime())
	s.Sensors, s.Ids = withHash(s.GetSensors(), request.GetSensor()), withHash(s.GetIds(), request.GetId())
}

func hash(name string) uint32 { return crc32.Checksum([]byte(name), castagnoli) }

func withHash(hashes []uint32, name string) []uint32 {
	if h := hash(name); !slices.Contains(hashes, h) {
		return append(hashes, h)
	}
	return hashes
}

// committed notes that the store has the changes.
func (h *history) committed(c pageChanges) {
	h.mu.Lock()
	defer h.mu.Unlock()
	for _, s := range h.summaries[:len(c.deleted)] {
		h.bytes -= int64(s.GetBytes())
	}
	if h.summaries, h.nextPage = h.summaries[len(c.deleted):], c.nextPage; len(h.summaries) == 0 {
		h.last = page{}
	}
	for _, p := range c.put {
		if n := len(h.summaries); n > 0 && h.summaries[n-1].GetPage() == p.summary.GetPage() {
			h.summaries, h.bytes = h.summaries[:n-1], h.bytes-int64(h.summaries[n-1].GetBytes())
		}
		h.summaries, h.bytes, h.last = append(h.summaries, p.summary), h.bytes+int64(p.summary.GetBytes()), p
	}
}

// filter is a query with its limits filled in. Times are from since and before
// until, and positions from first to last.
type filter struct {
	*pb.Query
	since, until int64
	first, last  uint64
}

func (f filter) needs(s *pb.PageSummary, sensor, id uint32) bool {
	return s.GetLatest() >= f.since && s.GetEarliest() < f.until && s.GetPage() >= f.first>>indexBits && s.GetPage() <= f.last>>indexBits &&
		(f.Sensor == nil || slices.Contains(s.GetSensors(), sensor)) && (f.Id == nil || slices.Contains(s.GetIds(), id))
}

func (f filter) matches(entry *pb.HistoryEntry, position uint64) bool {
	request := entry.GetEvent().GetRequest()
	return entry.GetTime() >= f.since && entry.GetTime() < f.until && position >= f.first && position <= f.last &&
		(f.Sensor == nil || request.GetSensor() == f.GetSensor()) && (f.Id == nil || request.GetId() == f.GetId())
}

// pagesFor returns the numbers of the pages that may hold a match, in the query's order.
func (h *history) pagesFor(f filter) ([]uint64, error) {
	h.loading.Lock()
	err := h.load()
	h.loading.Unlock()
	if err != nil {
		return nil, err
	}
	h.mu.Lock()
	summaries := slices.Clone(h.summaries) // so that the search holds up no write
	h.mu.Unlock()
	var numbers []uint64
	sensor, id := hash(f.GetSensor()), hash(f.GetId())
	for _, s := range summaries {
		if f.needs(s, sensor, id) {
			numbers = append(numbers, s.GetPage())
		}
	}
	if f.GetHistory().GetNewestFirst() {
		slices.Reverse(numbers)
	}
	return numbers, nil
}

// History implements Store.
func (h *history) History(q *pb.Query) (found []*pb.HistoryEntry, next *uint64, err error) {
	asked := q.GetHistory()
	f := filter{Query: q, since: max(asked.GetSince(), h.oldest()), until: cmp.Or(asked.GetUntil(), math.MaxInt64), last: math.MaxUint64}
	if !asked.GetNewestFirst() {
		f.first = asked.GetFrom()
	} else if asked.From != nil {
		f.last = asked.GetFrom()
	}
	numbers, err := h.pagesFor(f)
	if err != nil {
		return nil, nil, err
	}
	limit, size := int(min(cmp.Or(asked.GetLimit(), maxEntries), maxEntries)), 0
	for read, number := range numbers {
		p, err := h.reader.readPage(number)
		if err != nil {
			return nil, nil, fmt.Errorf("page %d: %w", number, err)
		}
		entries := slices.All(p.GetEntries())
		if asked.GetNewestFirst() {
			entries = slices.Backward(p.GetEntries())
		}
		for i, entry := range entries {
			position := number<<indexBits | uint64(i)
			if !f.matches(entry, position) {
				continue
			}
			if size += proto.Size(entry); len(found) == limit || len(found) > 0 && (size > maxAnswerBytes || read >= maxPagesRead) {
				return found, &position, nil
			}
			found = append(found, entry)
		}
	}
	return found, nil, nil
}
