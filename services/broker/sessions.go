package broker

import (
	"maps"
	"slices"
	"strings"
	"sync"

	"github.com/mochi-mqtt/server/v2/packets"

	"github.com/tilecast/tilecast/internal/service/token"
	"github.com/tilecast/tilecast/internal/wire/topic"
)

// sessions knows every open connection, and which one holds each client id.
type sessions struct {
	mu       sync.Mutex
	all      map[*client]string // to its session id, once it has one
	byID     map[string]*client
	services int
	stopping bool
}

// open returns how many connections there are now, or false if the broker is stopping.
func (s *sessions) open(c *client) (int, bool) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if !s.stopping {
		s.all[c] = ""
	}
	return len(s.all), !s.stopping
}

func (s *sessions) close(c *client) {
	s.mu.Lock()
	defer s.mu.Unlock()
	id := s.all[c]
	if s.byID[id] == c {
		delete(s.byID, id)
	}
	if isService(id) {
		s.services--
	}
	delete(s.all, c)
}

// claim gives c a client id, once the connection that held it has wholly ended.
// Left to mochi, the old one's clean-up can race with the new and remove it.
func (s *sessions) claim(c *client, id string) {
	s.mu.Lock()
	previous := s.byID[id]
	s.byID[id], s.all[c] = c, id
	if isService(id) {
		s.services++
	}
	s.mu.Unlock()
	if previous != nil {
		previous.kick("taken_over", packets.ErrSessionTakenOver)
		<-previous.done
	}
}

// isService tells the services' own sessions from others with their login,
// such as a demo's vehicles.
func isService(id string) bool {
	return strings.HasPrefix(id, login{Holder: token.Holder{Role: roleService}}.sessionID(topic.ServiceClientPrefix))
}

// id returns a connection's session id, or "" before it has one.
func (s *sessions) id(c *client) string {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.all[c]
}

// vehicles counts the clients that have logged in and are no service.
func (s *sessions) vehicles() int {
	s.mu.Lock()
	defer s.mu.Unlock()
	return max(len(s.byID)-s.services, 0)
}

func (s *sessions) loggedIn() []*client {
	s.mu.Lock()
	defer s.mu.Unlock()
	return slices.Collect(maps.Values(s.byID))
}

// stop ends every connection, and waits for them.
func (s *sessions) stop() {
	s.mu.Lock()
	s.stopping = true
	all := slices.Collect(maps.Keys(s.all))
	s.mu.Unlock()
	for _, c := range all {
		c.kick("shutdown", packets.ErrServerShuttingDown)
	}
	for _, c := range all {
		<-c.done
	}
}
