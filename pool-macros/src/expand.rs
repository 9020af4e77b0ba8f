//! The items that a set's module gains: statics, constants, aliases and one trait impl. Every
//! algorithm is in the runtime.
//!
//! The user's items are in scope here. So paths are absolute, every other name starts with `__`,
//! and methods are called by path, as a user's trait could otherwise capture the call.

use proc_macro2::{Ident, Literal, TokenStream};
use quote::{ToTokens, quote, quote_spanned};
use syn::spanned::Spanned;

use crate::{
    accounts,
    ast::{
        BlockSize, Class, Declaration, Ecc, Fit, Quantity, Setting, is_on, plain_name, variant_of,
    },
    layers::Layers,
    tokens::shown_at,
    warning,
};

pub(crate) struct Expansion<'a> {
    pub(crate) declaration: &'a Declaration,
    /// The path of the runtime crate.
    pub(crate) runtime: Ident,
}

impl ToTokens for Quantity {
    fn to_tokens(&self, tokens: &mut TokenStream) {
        match self {
            Self::Number(value, _) => Literal::u64_unsuffixed(*value).to_tokens(tokens),
            Self::Expression(expression) => expression.to_tokens(tokens),
        }
    }
}

impl Expansion<'_> {
    pub(crate) fn items(&self) -> TokenStream {
        let (category, handles, declared) = (self.category(), self.handles(), self.declared());
        let (rt, warning) = (&self.runtime, warning::no_chunk_fits(self.declaration));
        let (note, account) = (self.note(), accounts::items(rt, self.declaration.accounts()));
        quote! {
            #category
            ::#rt::__format_by_name!(Category);
            #handles
            #account

            /// The set's static RAM in bytes, linker padding and `SEAL_BYTES` aside.
            pub const RAM_BYTES: ::core::primitive::usize = <__Declared as ::#rt::__private::Declaration>::RAM_BYTES;
            /// The static RAM that the set takes on top, once the firmware seals a value or calls `scrub`.
            pub const SEAL_BYTES: ::core::primitive::usize =
                ::#rt::__private::Outline::seal_bytes(&<__Declared as ::#rt::__private::Declaration>::OUTLINE);

            #[doc(hidden)]
            #[derive(::core::fmt::Debug, ::core::clone::Clone, ::core::marker::Copy)]
            pub enum __Declared {}

            const _: () = { #declared #warning };
            #note
        }
    }

    /// What tells `cargo pools inspect` of the set.
    fn note(&self) -> TokenStream {
        let (rt, version, variants) = (&self.runtime, env!("CARGO_PKG_VERSION"), self.variants());
        let names = self.declaration.classes.iter().map(|class| plain_name(&class.name));
        let (accounts, numbers) = (accounts::names(self.declaration.accounts()), 0usize..);
        quote! {
            ::#rt::__layout_note!(__Declared, #version, [#(#accounts is #numbers),*], #(#names at Category::__position(Category::#variants)),*);
        }
    }

    fn variants(&self) -> Vec<Ident> {
        self.declaration.classes.iter().filter_map(|class| variant_of(&class.name)).collect()
    }

    fn category(&self) -> TokenStream {
        let (variants, count) = (self.variants(), self.declaration.classes.len());
        let docs = self
            .declaration
            .classes
            .iter()
            .map(|class| format!("The class `{}`.", plain_name(&class.name)));
        quote! {
            /// The classes of this set.
            #[derive(
                ::core::clone::Clone, ::core::marker::Copy, ::core::fmt::Debug,
                ::core::cmp::PartialEq, ::core::cmp::Eq, ::core::hash::Hash,
            )]
            pub enum Category { #(#[doc = #docs] #variants,)* }

            /// The smallest class whose blocks have at least so many bytes.
            #[must_use]
            #[inline]
            pub const fn category_for_size(__size: ::core::primitive::usize) -> ::core::option::Option<Category> {
                Pools::__category_for_size(__size)
            }

            /// The class whose blocks, in use or not, hold this address.
            #[must_use]
            #[inline]
            pub fn category_of(__pointer: *const ::core::primitive::u8) -> ::core::option::Option<Category> {
                Pools::__category_of(__pointer)
            }

            impl Category {
                /// Every class, smallest first.
                pub const ALL: [Self; #count] = Self::__SORTED;

                /// The name in the declaration.
                #[must_use]
                pub const fn name(self) -> &'static ::core::primitive::str {
                    Pools::__describe(self.__position()).0
                }

                /// The bytes in a block, after rounding.
                #[must_use]
                pub const fn block_size(self) -> ::core::primitive::usize {
                    Pools::__describe(self.__position()).1
                }

                /// How many blocks were declared.
                #[must_use]
                pub const fn block_count(self) -> ::core::primitive::usize {
                    Pools::__describe(self.__position()).2
                }
            }
        }
    }

    fn handles(&self) -> TokenStream {
        let rt = &self.runtime;
        let ecc_box = match &self.declaration.ecc {
            // Where `EccBox` is then not found, the compiler points at the option.
            Some(Setting { key, value: Ecc::Off }) => {
                quote_spanned!(shown_at(key.span())=> #[cfg(any())] pub type EccBox = ();)
            }
            _ => quote! {
                /// A value in this set that corrects its own flipped bits.
                pub type EccBox<T> = ::#rt::EccBox<T, Pools>;
            },
        };
        quote! {
            /// This set.
            pub type Pools = ::#rt::Set<__Declared>;
            /// A value in a block of this set.
            pub type PoolBox<T> = ::#rt::PoolBox<T, Pools>;
            /// A shared value in a block of this set.
            pub type PoolArc<T> = ::#rt::PoolArc<T, Pools>;
            #ecc_box
        }
    }

    fn protection(&self) -> TokenStream {
        let rt = &self.runtime;
        if self.declaration.is_coded() { quote!(::#rt::Ecc) } else { quote!(::#rt::NoEcc) }
    }

    /// The fit's type, and its `FitKind`.
    fn fit(&self) -> (TokenStream, TokenStream) {
        let rt = &self.runtime;
        let (fit, kind) = match self.declaration.fit.as_ref().map_or(Fit::Tlsf, |fit| fit.value) {
            Fit::First => (quote!(FirstFit), quote!(First)),
            Fit::Best => (quote!(BestFit), quote!(Best)),
            Fit::Tlsf => (quote!(Tlsf), quote!(Tlsf)),
        };
        (quote!(::#rt::#fit), quote!(::#rt::__private::FitKind::#kind))
    }

    fn layers(&self) -> Layers<'_> {
        Layers { declaration: self.declaration, runtime: &self.runtime }
    }

    /// Each class and option is a constant of its own, so that all of their errors show at once.
    fn class_spec(&self, class: &Class) -> TokenStream {
        let span = shown_at(class.name.span());
        let (rt, name, count) =
            (Ident::new(&self.runtime.to_string(), span), plain_name(&class.name), &class.count);
        let spec = match &class.size {
            BlockSize::Bytes(size) => {
                quote_spanned!(span=> ::#rt::__private::ClassSpec::new(#name, #size, #count))
            }
            BlockSize::OfType(of) => {
                quote_spanned!(span=> ::#rt::__private::ClassSpec::of_type::<#of>(#name, #count))
            }
        };
        match &class.reserve {
            Some(Setting { key, value }) => {
                quote_spanned!(shown_at(key.span())=> ::#rt::__private::ClassSpec::reserving(#spec, #value))
            }
            None => spec,
        }
    }

    fn checked(
        &self,
        setting: Option<&Setting<Quantity>>,
        check: &str,
        default: usize,
    ) -> TokenStream {
        let Some(Setting { key, value }) = setting else { return quote!(#default) };
        let span = shown_at(key.span());
        let (rt, check) = (Ident::new(&self.runtime.to_string(), span), Ident::new(check, span));
        let ecc = (key == "heap").then(|| self.declaration.is_coded()).map(|ecc| quote!(#ecc,));
        quote_spanned!(span=> ::#rt::__private::#check(#ecc #value))
    }

    fn plan(&self) -> TokenStream {
        let (rt, declaration, count) =
            (&self.runtime, self.declaration, self.declaration.classes.len());
        let names: Vec<Ident> = (0..count).map(|at| quote::format_ident!("__CLASS_{at}")).collect();
        let specs = declaration.classes.iter().map(|class| self.class_spec(class));
        let [spill, wait] =
            [&declaration.spill, &declaration.wait].map(|flag| is_on(flag.as_ref()));
        let (seals, is_coded) = (declaration.has_ecc(), declaration.is_coded());
        let repairs_bursts = matches!(declaration.ecc, Some(Setting { value: Ecc::Burst, .. }));
        let ((_, fit), margins) = (self.fit(), self.layers().margins());
        let has_heap = declaration.heap.is_some();
        let align = self.checked(declaration.align.as_ref(), "checked_align", 1);
        let heap = self.checked(declaration.heap.as_ref(), "checked_heap", 0);
        let max_chunks = self.checked(declaration.max_chunks.as_ref(), "checked_max_chunks", 0);
        quote! {
            #(const #names: ::#rt::__private::ClassSpec = #specs;)*
            const __ALIGN: ::core::primitive::usize = #align;
            const __HEAP_BYTES: ::core::primitive::usize = #heap;
            const __MAX_CHUNKS: ::core::primitive::usize = #max_chunks;
            const __PLAN: ::#rt::__private::Plan<#count> = ::#rt::__private::Plan::new(
                [#(#names),*],
                ::#rt::__private::Options {
                    is_coded: #is_coded,
                    seals: #seals,
                    repairs_bursts: #repairs_bursts,
                    fit: #fit,
                    margins: #margins,
                    spill: #spill,
                    wait: #wait,
                    has_heap: #has_heap,
                    heap_bytes: __HEAP_BYTES,
                    align: __ALIGN,
                    max_chunks: __MAX_CHUNKS,
                },
            );
        }
    }

    fn statics(&self) -> TokenStream {
        let rt = &self.runtime;
        // Mach-O names sections differently, and a PC test gains nothing from the placement.
        let Declaration { section, control_section, .. } = self.declaration;
        let [section, control_section] = [section, control_section].map(|setting| {
            let name = Literal::string(&setting.as_ref()?.value.value());
            Some(quote!(#[cfg_attr(not(target_vendor = "apple"), unsafe(link_section = #name))]))
        });
        quote! {
            const __WORDS: ::core::primitive::usize = ::#rt::__private::Outline::control_words(&__PLAN.outline)
                + ::#rt::__private::state_words::<__Declared, <__Declared as ::#rt::__private::Declaration>::Layers>();
            type __Control = ::#rt::__private::Shared<[::core::primitive::usize; __WORDS]>;
            type __Storage = ::#rt::__private::Shared<::core::mem::MaybeUninit<
                ::#rt::__private::Storage<{ __PLAN.outline.storage_bytes }, { __PLAN.outline.storage_align }>,
            >>;

            type __Flag = ::#rt::__private::Shared<[::core::primitive::u8; __PLAN.outline.flag_bytes]>;
            type __Word = ::#rt::__private::Shared<[::core::primitive::usize; 1]>;
            type __CheckWords = ::#rt::__private::Shared<[::core::primitive::u32; __PLAN.outline.check_words]>;

            #control_section
            static __POOL_CHECK_WORDS: __CheckWords = __CheckWords::zeroed();
            #control_section
            static __POOL_MISPLACED: __Flag = __Flag::zeroed();
            #control_section
            static __POOL_CONTROL: __Control = __Control::zeroed();
            static __POOL_MAY_FAIL: __Word = __Word::zeroed();
            static __POOL_COUNTDOWN: __Word = __Word::zeroed();
            #section
            static __POOL_STORAGE: __Storage = __Storage::uninit();
        }
    }

    fn exports(&self) -> Option<TokenStream> {
        let (rt, prefix) = (&self.runtime, self.declaration.c_api.as_ref()?.value.value());
        let own_prefix = if prefix.is_empty() { "pool_" } else { &prefix };
        let accounts = self.declaration.accounts().first();
        let accounts =
            accounts.map(|_| quote!(::#rt::__export_c_accounts!(__Declared, #own_prefix);));
        Some(if prefix.is_empty() {
            quote!(::#rt::__replace_libc!(__Declared); #accounts)
        } else {
            let diagnostics = self.declaration.c_diagnostics.as_ref().filter(|flag| flag.value);
            let diagnostics =
                diagnostics.map(|_| quote!(::#rt::__export_c_diagnostics!(__Declared, #prefix);));
            quote!(::#rt::__export_c!(__Declared, #prefix); #diagnostics #accounts)
        })
    }

    /// The set's lock, and the items that it needs. Sets with the default one share more code. A user's
    /// may be private, so a public type stands in for it.
    fn lock(&self) -> (TokenStream, TokenStream) {
        let rt = &self.runtime;
        let Some(Setting { value: lock, .. }) = &self.declaration.lock else {
            return (quote!(::#rt::DefaultLock), TokenStream::new());
        };
        let alias = Ident::new("__Lock", shown_at(lock.span()));
        let items = quote! {
            type #alias = #lock;

            // SAFETY: it passes every closure on to a lock.
            unsafe impl ::#rt::Lock for __Declared {
                #[inline(always)]
                fn with<__R>(__f: impl ::core::ops::FnOnce() -> __R) -> __R {
                    <Self as ::#rt::Lock>::__with_address(0, __f)
                }

                #[inline(always)]
                fn __with_address<__R>(__address: ::core::primitive::usize, __f: impl ::core::ops::FnOnce() -> __R) -> __R {
                    <#alias as ::#rt::Lock>::__with_address(__address, __f)
                }
            }
        };
        (quote!(__Declared), items)
    }

    fn declared(&self) -> TokenStream {
        let (rt, count) = (&self.runtime, self.declaration.classes.len());
        let (plan, statics, exports) = (self.plan(), self.statics(), self.exports());
        let (protection, (fit, _), variants) = (self.protection(), self.fit(), self.variants());
        let (written_at, accounts) = (0..count, accounts::names(self.declaration.accounts()).len());
        let ((lock, own_lock), layers) = (self.lock(), self.layers());
        let (layer_types, layer_items) = (layers.associated_types(&lock), layers.items());
        quote! {
            #plan
            #statics
            #exports

            #own_lock
            #layer_items

            impl Category {
                const __SORTED: [Self; #count] = ::#rt::__private::Plan::sorted(&__PLAN, [#(Self::#variants),*]);

                #[inline]
                const fn __position(self) -> ::core::primitive::usize {
                    match self { #(Self::#variants => const { ::#rt::__private::Plan::position(&__PLAN, #written_at) },)* }
                }
            }

            // SAFETY: the statics are sized by the plan, and nothing else can name them.
            unsafe impl ::#rt::__private::Declaration for __Declared {
                type Protection = #protection;
                type Fit = #fit;
                #layer_types
                type Category = Category;
                type Classes = [::#rt::ClassStatus; #count];
                type Accounts = [::#rt::AccountStatus; #accounts];

                const OUTLINE: ::#rt::__private::Outline = __PLAN.outline;
                const CLASSES: &'static [::#rt::__private::ClassPlan] = &{ __PLAN.classes };
                const NAMES: &'static [&'static ::core::primitive::str] = &{ __PLAN.names };
                const CATEGORIES: &'static [Category] = &Category::ALL;
                const EMPTY_CLASSES: Self::Classes = [::#rt::__private::EMPTY_CLASS; #count];
                const EMPTY_ACCOUNTS: Self::Accounts = [::#rt::__private::EMPTY_ACCOUNT; #accounts];
                const RAM_BYTES: ::core::primitive::usize =
                    ::core::mem::size_of::<__Control>() + ::core::mem::size_of::<__Flag>() + ::core::mem::size_of::<__Storage>()
                        + ::core::mem::size_of::<__CheckWords>() - SEAL_BYTES;
                const CONTROL: ::core::ptr::NonNull<[::core::primitive::u8]> = __Control::bytes(&__POOL_CONTROL);
                const STORAGE: ::core::ptr::NonNull<[::core::primitive::u8]> = __Storage::bytes(&__POOL_STORAGE);
                const CHECK_WORDS: ::core::ptr::NonNull<[::core::primitive::u8]> = __CheckWords::bytes(&__POOL_CHECK_WORDS);
                const MISPLACED: ::core::ptr::NonNull<[::core::primitive::u8]> = __Flag::bytes(&__POOL_MISPLACED);
                const MAY_FAIL: ::core::ptr::NonNull<[::core::primitive::u8]> = __Word::bytes(&__POOL_MAY_FAIL);
                const COUNTDOWN: ::core::ptr::NonNull<[::core::primitive::u8]> = __Word::bytes(&__POOL_COUNTDOWN);

                #[inline]
                fn position(__category: Category) -> ::core::primitive::usize {
                    __category.__position()
                }
            }

            impl ::#rt::__private::HasSet<__Declared> for ::#rt::__this_crate!() {}
        }
    }
}
