package broker

import (
	"crypto/subtle"
	"strings"

	"github.com/mochi-mqtt/server/v2/packets"

	"github.com/tilecast/tilecast/internal/service/token"
	"github.com/tilecast/tilecast/internal/wire/topic"
)

// roleService is the role of the service login. An anonymous client has the empty role.
const roleService token.Role = "service"

// login is who a client proved to be.
type login struct {
	token.Holder
	// hash is of the token, so that revoking that ends the connection.
	hash string
}

// authenticate checks a CONNECT's password. A client without one is anonymous,
// unless it claims to be a service.
func (b *broker) authenticate(connect *packets.ConnectParams) (login, bool) {
	service := string(connect.Username) == topic.ServiceUser
	if len(connect.Password) == 0 {
		return login{}, !service
	}
	hash := token.Hash(string(connect.Password))
	if service && subtle.ConstantTimeCompare([]byte(hash), []byte(b.servicePassword)) == 1 {
		return login{Holder: token.Holder{Role: roleService}}, true
	}
	holder, ok := b.tokens.LookupHash(hash)
	return login{holder, hash}, ok
}

// readsAll reports whether the login may subscribe beyond the three trees.
func (l login) readsAll() bool { return l.Role == roleService || l.Role == token.Operator }

func (l login) mayPublish(name string) bool {
	return l.Role == roleService || l.Role == token.Vehicle && name == topic.Uplink
}

// maySubscribe answers for a login that reads all. It keeps an operator out of
// shared subscriptions, which would take messages away from the services.
func (l login) maySubscribe(filter string) bool {
	prefix, rest, _ := strings.Cut(filter, "/")
	if !strings.EqualFold(prefix, "$share") {
		return l.readsAll()
	}
	_, shared, _ := strings.Cut(rest, "/")
	return l.Role == roleService && !inTrees(shared) // a warning is for every vehicle, not one of a group
}

// sessionID keeps each login's client ids apart, so that none can take over another's.
func (l login) sessionID(clientID string) string {
	return string(l.Role) + "\x00" + l.Name + "\x00" + clientID
}

// maxUnsent is how many bytes may wait for a client.
func (l login) maxUnsent() int {
	if l.readsAll() {
		return 4 * maxServicePacket
	}
	return 1 << 20
}

// isCommand reports whether a topic asks for something to be done, which a
// retained copy would ask for again when it is stale.
func isCommand(name string) bool {
	return name == topic.Geocast || name == topic.Uplink || name == topic.Data || name == topic.Query || name == topic.GNRequest
}
