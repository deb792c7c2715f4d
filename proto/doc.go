// Package tilecastpb defines all that crosses between the services, and what
// the stack stores. The .proto files beside it are the reference.
package tilecastpb
