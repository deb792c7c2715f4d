// Package mesh keeps the members of a group on NATS supplied with each other's
// live items, over plain subjects that may lose messages.
//
// Each member numbers what it sends to each other member, and says a few times
// a second how far it has got. A member that finds a gap says so, and the sender
// begins a new epoch with everything that is live. Joining, restarting and the
// end of a partition are all that one case. Items may arrive again, and an
// older after a newer, so they must carry their own revision.
package mesh

import (
	"crypto/rand"
	"log/slog"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/nats-io/nats.go"
	"google.golang.org/protobuf/proto"

	"github.com/tilecast/tilecast/pkg/quadkey"
	pb "github.com/tilecast/tilecast/proto"
)

const (
	helloInterval = 250 * time.Millisecond
	// silence is how long a member may go unheard before it is forgotten.
	silence  = 3 * time.Second
	maxPeers = 4096
	// maxSplit bounds an item that comes in pieces, and envelope what a MeshItem adds to its body.
	maxSplit, envelope = 16 << 20, 128
)

// Item is something live.
type Item struct {
	Body []byte
	// Touches says whether the item matters in a tile. Nil means everywhere.
	Touches func(quadkey.Tile) bool
}

// Config describes a member.
type Config struct {
	// Subject is the beginning of the group's subjects.
	Subject string
	// Region is where the member wants items for. Empty means everywhere.
	Region []quadkey.Tile
	// Version tells the others which items this member can read.
	Version uint32
	// Live returns the items that a member of that version who has none must get.
	// It must already hold an item when Send is called with it.
	Live func(version uint32) []Item
	// Receive is called with others' items, one at a time.
	Receive func(body []byte)
	// Heard, where set, is called with each hello of another member, and whether all that it has sent is here.
	Heard func(member string, caughtUp bool)
	// Split sends an item that is too large for NATS in pieces. Without it such an item is dropped.
	Split   bool
	Dropped func(reason string)
	Log     *slog.Logger
}

// Member is one end of a mesh.
type Member struct {
	Config
	conn          *nats.Conn
	name          string
	inbox         chan *nats.Msg
	subscriptions []*nats.Subscription
	stop, done    chan struct{}

	mu     sync.Mutex
	peers  map[string]*peer
	epochs uint64
}

type peer struct {
	region []quadkey.Tile
	heard  time.Time
	// The stream to the peer, and the one from it.
	sent, received position
	broken         uint64 // the epoch that has a gap, if any
	whole          bool
	// pieces is the beginning of an item that is still arriving.
	pieces []byte
}

type position struct{ epoch, sequence uint64 }

// Join makes a member.
func Join(conn *nats.Conn, cfg Config) (*Member, error) {
	m := &Member{
		Config: cfg, conn: conn, name: rand.Text(), peers: map[string]*peer{},
		inbox: make(chan *nats.Msg, 1<<18), stop: make(chan struct{}), done: make(chan struct{}),
	}
	subjects := []string{m.Subject + ".hello"}
	for _, tile := range orWorld(m.Region) {
		subjects = append(subjects, m.itemSubject(tile, m.name))
	}
	for _, subject := range subjects {
		// One channel for all, so that a hello stays behind the items that it counts.
		subscription, err := conn.ChanSubscribe(subject, m.inbox)
		if err != nil {
			return nil, err
		}
		m.subscriptions = append(m.subscriptions, subscription)
	}
	go m.run()
	return m, nil
}

func orWorld(region []quadkey.Tile) []quadkey.Tile {
	if len(region) == 0 {
		return []quadkey.Tile{{}}
	}
	return region
}

// itemSubject is "<group>.tile.1.2.0.<member>", so that NATS carries an item
// only toward those who serve its place.
func (m *Member) itemSubject(tile quadkey.Tile, to string) string {
	return m.Subject + ".tile" + strings.ReplaceAll(string(tile.AppendPath(nil)), "/", ".") + "." + to
}

// Leave ends the membership. The connection stays open.
func (m *Member) Leave() {
	for _, subscription := range m.subscriptions {
		_ = subscription.Unsubscribe()
	}
	close(m.stop)
	<-m.done
}

// Peers returns how many other members are heard.
func (m *Member) Peers() int {
	m.mu.Lock()
	defer m.mu.Unlock()
	return len(m.peers)
}

// Send gives an item to every member whose region it touches.
func (m *Member) Send(item Item) {
	m.mu.Lock()
	defer m.mu.Unlock()
	for name, p := range m.peers {
		m.sendTo(name, p, item)
	}
}

func (m *Member) sendTo(name string, p *peer, item Item) {
	for _, tile := range p.region {
		if item.Touches != nil && !item.Touches(tile) {
			continue
		}
		for _, message := range m.messages(item.Body) {
			p.sent.sequence++
			message.From, message.Position = m.name, &pb.MeshPosition{Epoch: p.sent.epoch, Sequence: p.sent.sequence}
			body, _ := proto.Marshal(message)
			_ = m.conn.Publish(m.itemSubject(tile, name), body) // a failure leaves a gap, which the next epoch fills
		}
		return
	}
}

// messages returns an item as messages that NATS takes. There are none for one
// that is too large, which leaves no gap: sending it again would not help.
func (m *Member) messages(body []byte) []*pb.MeshItem {
	room := int(m.conn.MaxPayload()) - envelope
	if room <= 0 || len(body) <= room { // the limit is 0 until a server has told it
		return []*pb.MeshItem{{Body: body}}
	}
	if !m.Split || len(body) > maxSplit {
		m.Dropped("nats_max_payload")
		return nil
	}
	var pieces []*pb.MeshItem
	for piece := range slices.Chunk(body, room) {
		pieces = append(pieces, &pb.MeshItem{Piece: piece, Offset: uint32(len(pieces) * room), Size: uint32(len(body))})
	}
	return pieces
}

// assemble returns the item that a piece completes, or nil.
func (p *peer) assemble(piece *pb.MeshItem) []byte {
	if piece.GetOffset() == 0 {
		p.pieces = nil
	}
	if int(piece.GetOffset()) != len(p.pieces) || piece.GetSize() > maxSplit {
		return nil // one was lost, which shows as a gap
	}
	body := append(p.pieces, piece.GetPiece()...)
	if p.pieces = nil; len(body) < int(piece.GetSize()) {
		p.pieces = body
		return nil
	}
	return body
}

func (m *Member) run() {
	defer close(m.done)
	m.hello()
	for tick := time.Tick(helloInterval); ; {
		select {
		case <-m.stop:
			return
		case <-tick:
			m.hello()
		case message := <-m.inbox:
			if message.Subject == m.Subject+".hello" {
				m.onHello(message.Data)
			} else {
				m.onItem(message.Data)
			}
		}
	}
}

func (m *Member) hello() {
	m.mu.Lock()
	defer m.mu.Unlock()
	hello := &pb.MeshHello{Member: m.name, Version: m.Version, Sent: map[string]*pb.MeshPosition{}, Broken: map[string]uint64{}}
	for _, tile := range m.Region {
		hello.Region = append(hello.Region, tile.String())
	}
	for name, p := range m.peers {
		if time.Since(p.heard) > silence && len(m.inbox) == 0 {
			delete(m.peers, name)
			continue
		}
		hello.Sent[name] = &pb.MeshPosition{Epoch: p.sent.epoch, Sequence: p.sent.sequence}
		if p.broken != 0 {
			hello.Broken[name] = p.broken
		}
	}
	body, _ := proto.Marshal(hello)
	_ = m.conn.Publish(m.Subject+".hello", body) // the next one follows
}

func (m *Member) onHello(body []byte) {
	var hello pb.MeshHello
	err := proto.Unmarshal(body, &hello)
	region := make([]quadkey.Tile, len(hello.GetRegion()))
	for i := 0; i < len(region) && err == nil; i++ {
		region[i], err = quadkey.Parse(hello.Region[i])
	}
	name := hello.GetMember()
	if err != nil || !validEdge.MatchString(name) {
		m.Dropped("invalid_mesh_message")
		return
	}
	m.mu.Lock()
	p := m.peer(name)
	if p == nil {
		m.mu.Unlock()
		return
	}
	if sent := hello.GetSent()[m.name]; sent.GetEpoch() != 0 {
		at := position{sent.GetEpoch(), sent.GetSequence()}
		if p.whole = at == p.received || at.sequence == 0; !p.whole {
			p.broken = at.epoch
		}
	}
	begin := p.sent.epoch == 0 || hello.GetBroken()[m.name] == p.sent.epoch
	if begin {
		m.epochs++
		p.region, p.sent = orWorld(region), position{epoch: m.epochs}
	}
	whole := p.whole
	m.mu.Unlock()
	if m.Heard != nil {
		m.Heard(name, whole)
	}
	if !begin {
		return
	}
	// Live is called without the lock, since its owner may be in Send. From here
	// on Send reaches the peer, so no item falls between the two.
	for _, item := range m.Live(hello.GetVersion()) {
		m.mu.Lock()
		m.sendTo(name, p, item)
		m.mu.Unlock()
	}
	m.hello()
}

// peer returns a member that was just heard, or nil if there are too many.
func (m *Member) peer(name string) *peer {
	p := m.peers[name]
	if p == nil {
		if len(m.peers) >= maxPeers {
			m.Dropped("max_mesh_members")
			return nil
		}
		p = &peer{}
		m.peers[name] = p
	}
	p.heard = time.Now()
	return p
}

func (m *Member) onItem(body []byte) {
	var item pb.MeshItem
	if proto.Unmarshal(body, &item) != nil || !validEdge.MatchString(item.GetFrom()) {
		m.Dropped("invalid_mesh_message")
		return
	}
	m.mu.Lock()
	at, whole := position{item.GetPosition().GetEpoch(), item.GetPosition().GetSequence()}, item.GetBody()
	if p := m.peer(item.GetFrom()); p != nil {
		if at.sequence == 1 || at == (position{p.received.epoch, p.received.sequence + 1}) {
			p.received = at
		}
		if item.GetSize() > 0 && m.Split {
			whole = p.assemble(&item)
		}
	}
	m.mu.Unlock()
	if whole != nil || item.GetSize() == 0 {
		m.Receive(whole)
	}
}
