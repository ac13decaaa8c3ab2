package token

import (
	"crypto/rand"
	"crypto/sha256"
	"encoding/base64"
)

// Opaque returns a token of 256 random bits, safe in a URL, a cookie or a
// shell word. The prefix tells people and secret scanners what it is.
func Opaque(prefix string) string {
	var b [32]byte
	_, _ = rand.Read(b[:]) // never fails
	return prefix + base64.RawURLEncoding.EncodeToString(b[:])
}

// Hash is the only form in which an opaque token is stored. With that much
// randomness, a fast hash and no salt are enough.
func Hash(token string) []byte {
	sum := sha256.Sum256([]byte(token))
	return sum[:]
}
