package broker

import (
	"context"
	"crypto/subtle"
	"slices"
	"strings"
	"time"

	"github.com/mochi-mqtt/server/v2/packets"

	"github.com/tilecast/tilecast/internal/service/token"
	"github.com/tilecast/tilecast/internal/wire/topic"
	"github.com/tilecast/tilecast/services/broker/internal/geocast"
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

// readsAll reports whether the login may subscribe beyond the tiles' topics.
func (l login) readsAll() bool { return l.Role == roleService || l.Role == token.Operator }

func (l login) mayPublish(name string) bool {
	return l.Role == roleService && !isSystemTopic(name) || l.Role == token.Vehicle && name == topic.Uplink
}

// maySubscribe answers for a login that reads all. It keeps an operator out of
// shared subscriptions, which would take messages away from the services.
func (l login) maySubscribe(filter string) bool {
	prefix, rest, _ := strings.Cut(filter, "/")
	if !strings.EqualFold(prefix, "$share") {
		return l.readsAll()
	}
	_, shared, _ := strings.Cut(rest, "/")
	return l.Role == roleService && !geocast.HasPrefix(shared) // a warning is for every vehicle, not one of a group
}

// sessionID keeps each login's client ids apart, so that none can take over another's.
func (l login) sessionID(clientID string) string {
	return string(l.Role) + "\x00" + l.Name + "\x00" + clientID
}

// mayPerceive reports whether a login may subscribe to perceived objects, which tell where people are.
func (b *broker) mayPerceive(l login) bool { return l.Role != "" || b.tokens == nil || b.openObjects }

// isCommand reports whether a topic asks for something to be done, which a
// retained copy would ask for again when it is stale.
func isCommand(name string) bool {
	return slices.Contains(commands, name)
}

var commands = []string{topic.Geocast, topic.Perception, topic.Objects, topic.Uplink, topic.StackUplink, topic.UplinkAck, topic.Data, topic.Query, topic.GNRequest}

// endRevokedLogins disconnects the holders of tokens that have been removed.
func (b *broker) endRevokedLogins(ctx context.Context) {
	every(ctx, time.Second, func() {
		for _, each := range b.sessions.LoggedIn() {
			c := each.(*client)
			if holder, _ := b.tokens.LookupHash(c.login.hash); c.login.hash != "" && holder != c.login.Holder {
				c.Disconnect("token_revoked", packets.ErrNotAuthorized)
			}
		}
	})
}
