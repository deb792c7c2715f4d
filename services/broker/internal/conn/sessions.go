package conn

import (
	"container/list"
	"maps"
	"net"
	"net/netip"
	"slices"
	"sync"

	"github.com/mochi-mqtt/server/v2/packets"
)

const (
	// LoginReserve is how many connections may always be logging in, so that a
	// full broker lets the services in and tells the others why not.
	LoginReserve = 256
	// otherFiles is how many open files are left to the rest of the process.
	otherFiles = 128
	// protectedShare is the part of the limit that one token or address keeps
	// whoever else comes: 12,500 vehicles behind a carrier's address, by default.
	protectedShare = 8
)

// Sessions knows every open connection, and which one holds each client id.
//
// No token or address has a limit while there is room, since thousands of honest
// vehicles may share an address. Once the broker is full, whoever holds the most
// gives way. So a flood takes its own connections, and never locks others out.
type Sessions struct {
	mu   sync.Mutex
	all  map[*Conn]Client
	byID map[string]*Conn
	// loggingIn is by address, and admitted by token or else by address. The service login is in neither.
	loggingIn, admitted groups
	// vehicles counts the admitted clients that are not the services themselves.
	vehicles int
	stopping bool
	files    int
}

// Client is the caller's own state of a connection.
type Client interface {
	// IsService reports whether it is one of the edge's services, once it has logged in.
	IsService() bool
}

// session is a connection's part in Sessions, whose lock guards it.
type session struct {
	id      string
	group   *group
	place   *list.Element
	vehicle bool
	done    chan struct{}
}

// NewSessions returns an empty set.
func NewSessions() *Sessions {
	return &Sessions{all: map[*Conn]Client{}, byID: map[string]*Conn{}, files: maxFiles()}
}

// Limit lowers a limit on connections to what the process has files for.
func (s *Sessions) Limit(most int) int {
	return min(most, max(s.files-LoginReserve-otherFiles, s.files/4))
}

// Open takes in a new connection, unless the broker is stopping. Where too many
// are logging in, the one that has waited longest at the busiest address is closed.
func (s *Sessions) Open(c *Conn, client Client, most int) bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.stopping {
		return false
	}
	s.all[c] = client
	s.loggingIn.add(c, addressOf(c))
	if s.loggingIn.size > LoginReserve+max(s.Limit(most)-s.vehicles, 0) {
		oldest := s.loggingIn.largest().Front().Value.(*Conn)
		s.loggingIn.remove(oldest)
		oldest.Disconnect("max_logins", packets.ErrServerBusy)
	}
	return true
}

// Admit reports whether there is room for a client with this token's name, or
// with none. A trusted one, which has the service login, always finds room.
func (s *Sessions) Admit(c *Conn, token string, trusted bool, most int) bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.leave(c)
	if !trusted {
		name := "token " + token
		if token == "" {
			name = addressOf(c)
		}
		if most = s.Limit(most); s.vehicles >= most && !s.makeRoom(name, most) {
			return false
		}
		s.admitted.add(c, name)
	}
	if c.session.vehicle = !s.all[c].IsService(); c.session.vehicle {
		s.vehicles++
	}
	return true
}

// makeRoom ends the newest connection of the token or address that holds the most, if that is more than its share.
func (s *Sessions) makeRoom(name string, most int) bool {
	largest := s.admitted.largest()
	if largest == nil || largest.Len() <= max(most/protectedShare, s.admitted.count(name)+1) {
		return false
	}
	newest := largest.Back().Value.(*Conn)
	s.leave(newest)
	newest.Disconnect("connection_share", packets.ErrQuotaExceeded)
	return true
}

// leave stops counting c.
func (s *Sessions) leave(c *Conn) {
	if c.session.vehicle {
		c.session.vehicle = false
		s.vehicles--
		s.admitted.remove(c)
	} else {
		s.loggingIn.remove(c)
	}
}

// addressOf returns the peer's address, or for IPv6 its /64, since one subscriber has all of that.
func addressOf(c *Conn) string {
	tcp, ok := c.RemoteAddr().(*net.TCPAddr)
	if !ok {
		return ""
	}
	address := tcp.AddrPort().Addr().Unmap()
	if address.Is6() {
		return netip.PrefixFrom(address, 64).Masked().String()
	}
	return address.String()
}

// Claim gives c a client id, once the connection that held it has wholly ended.
// Left to mochi, the old one's clean-up can race with the new and remove it.
func (s *Sessions) Claim(c *Conn, id string) {
	s.mu.Lock()
	previous := s.byID[id]
	s.byID[id], c.session.id = c, id
	s.mu.Unlock()
	if previous != nil {
		previous.Disconnect("taken_over", packets.ErrSessionTakenOver)
		<-previous.session.done
	}
}

// ID returns the client id that c has claimed, or "". It is for the goroutine that serves c.
func (c *Conn) ID() string { return c.session.id }

// Close ends a connection, and forgets it.
func (s *Sessions) Close(c *Conn) {
	s.mu.Lock()
	if s.byID[c.session.id] == c {
		delete(s.byID, c.session.id)
	}
	s.leave(c)
	delete(s.all, c)
	s.mu.Unlock()
	_ = c.Close()
	close(c.session.done)
}

// Vehicles counts the clients that have logged in and are no service.
func (s *Sessions) Vehicles() int {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.vehicles
}

// LoggedIn returns the clients that hold an id.
func (s *Sessions) LoggedIn() []Client {
	s.mu.Lock()
	defer s.mu.Unlock()
	clients := make([]Client, 0, len(s.byID))
	for _, c := range s.byID {
		clients = append(clients, s.all[c])
	}
	return clients
}

// Stop ends every connection, and waits for them.
func (s *Sessions) Stop() {
	s.mu.Lock()
	s.stopping = true
	all := slices.Collect(maps.Keys(s.all))
	s.mu.Unlock()
	for _, c := range all {
		c.Disconnect("shutdown", packets.ErrServerShuttingDown)
	}
	for _, c := range all {
		<-c.session.done
	}
}
