package web

import (
	"net"
	"net/http"
	"net/netip"
	"slices"
	"strings"

	"github.com/gin-gonic/gin"

	"github.com/tilecast/tilecast/internal/service/token"
)

const callerKey = "caller"

var sameOrigin = http.NewCrossOriginProtection()

// Allow lets through the holders of tokens of the given roles. Without tokens
// it lets through callers on this machine, as a nameless operator. It never
// lets another site's page change anything.
func Allow(tokens *token.Set, roles ...token.Role) gin.HandlerFunc {
	return func(c *gin.Context) {
		if sameOrigin.Check(c.Request) != nil {
			Problem(c, http.StatusForbidden, "Origin: a page of another site may not change events")
			return
		}
		if tokens == nil {
			switch {
			case !IsLoopback(c.Request.RemoteAddr):
				Problem(c, http.StatusForbidden, "without --tokens this route serves loopback only")
			case !IsLoopback(c.Request.Host): // a page whose name was made to resolve here
				Problem(c, http.StatusForbidden, "Host: without --tokens it must be localhost or a loopback address")
			}
			return
		}
		scheme, secret, _ := strings.Cut(c.GetHeader("Authorization"), " ")
		holder, known := tokens.Lookup(strings.TrimSpace(secret))
		switch {
		case !known || !strings.EqualFold(scheme, "Bearer"):
			c.Header("WWW-Authenticate", `Bearer realm="tilecast"`)
			Problem(c, http.StatusUnauthorized, `Authorization: must be "Bearer" and a token from "tilecast token add"`)
		case !slices.Contains(roles, holder.Role):
			Problem(c, http.StatusForbidden, "Authorization: the token's role is %s; this route needs one of %v", holder.Role, roles)
		default:
			c.Set(callerKey, holder)
		}
	}
}

// Caller returns whom Allow let through.
func Caller(c *gin.Context) token.Holder {
	if holder, ok := c.Get(callerKey); ok {
		return holder.(token.Holder)
	}
	return token.Holder{Role: token.Operator}
}

// IsLoopback reports whether a host, with or without a port, names this machine alone.
func IsLoopback(address string) bool {
	host, _, err := net.SplitHostPort(address)
	if err != nil {
		host = strings.Trim(address, "[]")
	}
	ip, err := netip.ParseAddr(host)
	return err == nil && ip.IsLoopback() || strings.EqualFold(host, "localhost")
}
