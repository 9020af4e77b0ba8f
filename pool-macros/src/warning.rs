//! Declarations that build, but are unlikely to do what was meant. A macro on stable Rust can warn
//! only by using something deprecated.

use proc_macro2::{Span, TokenStream};
use quote::{quote, quote_spanned};

use crate::ast::Declaration;

/// Warns if every class's chunk is too large for the declared heap. Sizes may be constants, so the
/// compiler picks the function. A region that is added later may still hold a chunk.
pub(crate) fn no_chunk_fits(declaration: &Declaration) -> Option<TokenStream> {
    let place = Span::call_site().located_at(declaration.max_chunks.as_ref()?.key.span());
    let check = quote_spanned!(place=> __Chunks::<__NO_CHUNK_FITS>::max_chunks());
    Some(quote! {
        const __NO_CHUNK_FITS: ::core::primitive::bool = {
            let (mut __at, mut __smallest) = (0, ::core::primitive::usize::MAX);
            while __at < <[Category]>::len(&Category::ALL) {
                let __class = Category::ALL[__at];
                let __bytes = Category::block_size(__class) * Category::block_count(__class);
                if __bytes > 0 && __bytes < __smallest {
                    __smallest = __bytes;
                }
                __at += 1;
            }
            __smallest < ::core::primitive::usize::MAX
                && __MAX_CHUNKS > 0
                && __HEAP_BYTES > 0
                && __smallest >= __HEAP_BYTES
        };

        struct __Chunks<const __NONE_FITS: ::core::primitive::bool>;
        impl __Chunks<false> {
            const fn max_chunks() {}
        }
        impl __Chunks<true> {
            #[deprecated = "no chunk fits this heap, as a chunk has all of its class's blocks: enlarge `heap` or remove `max_chunks`. If an added region holds the chunks, put `#[allow(deprecated)]` on the module"]
            const fn max_chunks() {}
        }
        const _: () = #check;
    })
}
