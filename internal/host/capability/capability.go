// Package capability lets a user other than root use the radio.
//
// Kubernetes gives no ambient capabilities, so those that a pod adds reach such
// a user only if the program's file names them too. The stack's image names them
// as permitted, not effective: the kernel refuses to run a file whose effective
// capabilities the container lacks, and most stacks have no radio.
package capability
